title: One visit is the analysis of covariance
source:
  software: Closed form, R 4.2.2
  origin: closed-form.R
data: ../../data/parallel.csv
where:
  AVISIT:
  - Week 12
model:
  formula: CHG ~ TRTP + BASE + SITE
  factors:
    TRTP:
    - High
    - Low
    - Placebo
    SITE:
    - North
    - South
    - West
    AVISIT:
    - Week 12
  subject: USUBJID
  method: REML
  visit: AVISIT
  covariance: UN
  df: kenward-roger
shows:
- closed form
tolerance: exact
