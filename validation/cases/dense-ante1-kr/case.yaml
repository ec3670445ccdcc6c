title: ANTE(1); kenward-roger
source:
  software: Direct likelihood, R 4.2.2, numDeriv 2016.8-1.1, emmeans 1.8.4-1
  origin: dense.R, textbook.R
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
  df: kenward-roger
  stopping: exact
  covariance: ANTE(1)
tolerance: exact
