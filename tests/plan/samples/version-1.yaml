# Plan format 1, with every key. Later releases must read this file as it is, so never edit it.
plan_version: 1
study: {id: 001, title: NO}
draft: {seed: 7}
report: {paper: a4, footnotes: Confidential}

datasets:
  adsl: {path: adsl.sas7bdat, catalog: formats.sas7bcat, encoding: wlatin1, rows: 254}
  adlb: data/adlb.xpt
  export:
    path: export.csv
    delimiter: tab
    decimal: ","
    header_row: 3
    sha256: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855
  scores:
    path: scores.xlsx
    sheet: Data
    wide: {columns: {W0: Baseline, W4: Week 4}, visit: VISIT, value: SCORE, change_from: W0}

defaults:
  dataset: adlb
  subjects: adsl
  subject: USUBJID
  population: {label: Full analysis set, where: {FASFL: Y}}
  where: {ANL01FL: Y, DTYPE: ""}
  treatment: &arms
    variable: TRTP
    subject_variable: TRT01P
    levels: [Placebo, Low, High]
    reference: Placebo
  covariates: [SITE, AGE]

analyses:
  lab:
    number: 14.10
    title: Change from baseline
    design: mmrm
    for_each: {variable: PARAMCD, values: {ALT: Alanine aminotransferase, NA: Sodium}}
    response: CHG
    response_label: Change
    baseline: BASE
    visit: {variable: AVISIT, label: Week, levels: [Week 4, Week 8, Week 12], primary: Week 8}
    covariates_by_visit: SEX
    factors: [SITE]
    continuous: [AGE]
    weights: W
    covariance: UN
    group: TRTP
    method: ML
    df: satterthwaite
    vcov: model
    algorithm: scoring
    fallback: [fa0, successive-regression, TOEP, {covariance: AR(1), random: [USUBJID], vcov: cr2}]
    fallback_choice: best-aic
    max_iterations: 100
    stopping: exact
    comparisons: [[High, Placebo], [Low, Placebo]]
    confidence: 0.9
    alternative: less
    margin: 0.4
    multiplicity: {method: holm, visits: [Week 8, Week 12]}
    lsmeans: {weights: observed, at: {AGE: 65}, covariate_means: all}
    averages: {Late: [Week 8, Week 12]}
    contrasts:
      High against placebo in women:
        - {weight: 1, treatment: High, visit: Week 8, at: {SEX: F}}
        - {weight: -1, treatment: Placebo, visit: Week 8, at: {SEX: F}}
    tests: [type1, type3]
    subgroups: [SEX, {variable: AGEGR1, order_by: AGEGR1N}]
    compare_covariances: [CS, {covariance: SP(POW), coordinates: ADY, local: true}]
    decimals: 1
    displays: [efficacy, lsmeans-plot]
    titles: {efficacy: "Results {by visit}"}
    footnotes: [Central laboratory]
    references: [qc/lsmeans.sas7bdat]

  score:
    design: clda
    dataset: scores
    where:
    response: SCORE
    treatment: {<<: *arms, reference: Low}
    visit: {variable: VISIT, baseline: Baseline}
    covariates: []

  pressure:
    design: crossover
    dataset: export
    response: AVAL
    treatment: TRTP
    sequence: TRTSEQP
    period: {variable: APERIOD, levels: [1, 2]}
    day: DAY
    visit: ATPTN
    random: [USUBJID, USUBJID*APERIOD]
    multiplicity: dunnett

  growth:
    design: custom
    estimates_at: [{ADY: 28}]
    model:
      formula: AVAL ~ TRTP * poly(ADY, 2) + SITE
      factors: {SITE: [01, 02]}
      subject: USUBJID
      visit: AVISITN
      covariance: AR(1)
      random: [{terms: 1 + ADY, subject: USUBJID, covariance: UN, group: TRTP}]
      weights: W
      method: REML
      df: containment
