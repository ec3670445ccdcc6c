title: TOEP for each arm against one gls fit an arm
source:
  software: R 4.2.2, nlme 3.1-162
  origin: nlme.R
data: ../../data/parallel.csv
where:
  AVISIT:
  - Week 2
  - Week 4
  - Week 8
  - Week 12
model:
  formula: CHG ~ TRTP * AVISIT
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
  covariance: TOEP
  group: TRTP
  df: residual
