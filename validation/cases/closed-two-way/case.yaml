title: An unbalanced two-way layout has the classical Type I and II tests
source:
  software: Closed form, R 4.2.2
  origin: closed-form.R
data: ../../data/parallel.csv
where:
  AVISIT:
  - Week 12
model:
  formula: CHG ~ TRTP + SITE + TRTP:SITE
  factors:
    TRTP:
    - High
    - Low
    - Placebo
    SITE:
    - North
    - South
    - West
  subject: USUBJID
  method: REML
  covariance: VC
  df: residual
shows:
- closed form
tolerance: exact
