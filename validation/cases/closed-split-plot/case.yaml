title: A random subject effect gives the split-plot analysis of variance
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
  covariance: VC
  random:
  - terms: '1'
    subject:
    - TRTP
    - USUBJID
    covariance: VC
  df: containment
shows:
- closed form
tolerance: exact
