title: Two visits under UN are the paired t-test
source:
  software: Closed form, R 4.2.2
  origin: closed-form.R
data: ../../data/complete.csv
where:
  TRTP:
  - High
  AVISIT:
  - Baseline
  - Week 12
model:
  formula: AVAL ~ AVISIT
  factors:
    AVISIT:
    - Baseline
    - Week 12
  subject: USUBJID
  method: REML
  visit: AVISIT
  covariance: UN
  df: kenward-roger
shows:
- closed form
tolerance: exact
