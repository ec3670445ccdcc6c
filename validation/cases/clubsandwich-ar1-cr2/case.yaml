title: AR(1) with the CR2 sandwich
source:
  software: R 4.2.2, nlme 3.1-162, clubSandwich 0.5.8, emmeans 1.8.4-1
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
  covariance: AR(1)
  vcov: cr2
  df: bell-mccaffrey
