title: VC against gls with independent errors
source:
  software: R 4.2.2, nlme 3.1-162, emmeans 1.8.4-1
  origin: nlme.R
data: ../../data/parallel.csv
where:
  AVISIT:
  - Week 2
  - Week 4
  - Week 8
  - Week 12
model:
  formula: CHG ~ TRTP * AVISIT + BASE + SITE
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
    - Week 2
    - Week 4
    - Week 8
    - Week 12
  subject: USUBJID
  method: REML
  visit: AVISIT
  covariance: VC
  df: residual
