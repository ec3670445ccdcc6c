title: Complete data under UN give Hotelling's exact F tests
source:
  software: Closed form, R 4.2.2
  origin: closed-form.R
data: ../../data/complete.csv
where:
  TRTP:
  - High
  - Placebo
  AVISIT:
  - Week 2
  - Week 4
  - Week 8
  - Week 12
model:
  formula: AVAL ~ TRTP * AVISIT
  factors:
    TRTP:
    - High
    - Placebo
    AVISIT:
    - Week 2
    - Week 4
    - Week 8
    - Week 12
  subject: USUBJID
  method: REML
  visit: AVISIT
  covariance: UN
  df: kenward-roger
shows:
- closed form
tolerance: exact
