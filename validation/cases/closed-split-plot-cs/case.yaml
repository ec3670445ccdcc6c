title: Compound symmetry gives the split-plot analysis of variance
source:
  software: Closed form, R 4.2.2
  origin: closed-form.R
data: ../../data/complete.csv
where:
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
    - Low
    - Placebo
    AVISIT:
    - Week 2
    - Week 4
    - Week 8
    - Week 12
  subject: USUBJID
  method: REML
  visit: AVISIT
  covariance: CS
  df: between-within
shows:
- closed form
tolerance: exact
