# The study that `qualify` runs from its plan to its tables. expected.R made expected.csv.
plan_version: 1

study: {id: VALIDATION, title: Generated trials for qualification}

datasets:
  subjects: ../data/subjects.csv
  visits: ../data/parallel.csv
  readings: ../data/crossover.csv

defaults:
  dataset: visits
  subjects: subjects
  population: {label: Full analysis set, where: {FASFL: Y}}
  treatment:
    variable: TRTP
    subject_variable: TRT01P
    levels: [Placebo, Low, High]
    reference: Placebo
  response: CHG
  visit: {variable: AVISIT, levels: [Week 2, Week 4, Week 8, Week 12], primary: Week 12}

analyses:
  mmrm:
    design: mmrm
    baseline: BASE
    covariates: [SITE]
    comparisons: pairwise
    multiplicity: holm
    averages: {Late: [Week 8, Week 12]}
    contrasts:
      Both doses at Week 12:
        - {weight: 0.5, treatment: Low, visit: Week 12}
        - {weight: 0.5, treatment: High, visit: Week 12}
        - {weight: -1, treatment: Placebo, visit: Week 12}

  clda:
    design: clda
    response: AVAL
    visit: {variable: AVISIT, order_by: WEEK, baseline: Baseline, primary: Week 12}
    covariates: [SITE]
    confidence: 0.9
    alternative: less
    margin: 1.5

  # Nobody has both Week 2 and Week 8, so UN cannot be fitted.
  fallback:
    design: mmrm
    where: {APARTFL: Y}
    fallback: [scoring, fa0, successive-regression, TOEP]

  custom:
    design: custom
    model:
      formula: CHG ~ TRTP*WEEK + BASE
      covariance: VC
      random: [USUBJID]
      df: satterthwaite
    visit: null
    where: {WEEK: [2, 4, 8, 12]}
    estimates_at: [{WEEK: 12}]

  crossover:
    design: crossover
    dataset: readings
    subjects: null
    population: {label: All subjects}
    treatment: {variable: TRTP, levels: [Placebo, High], reference: Placebo}
    response: AVAL
    sequence: SEQUENCE
    period: APERIOD
    visit: {variable: ATPT, levels: [Hour 1, Hour 2, Hour 3, Hour 4], primary: Hour 4}
    covariance: VC
    random: [USUBJID, USUBJID*APERIOD]

  sensitivity:
    design: mmrm
    multiplicity: dunnett
    subgroups: [SEX]
    compare_covariances: [UN, CS, AR(1)]
