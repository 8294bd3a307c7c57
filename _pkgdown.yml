destination: out/site

template:
  bootstrap: 5

reference:
  - title: Fit a model
    contents: [saefuse-package, sae_unit, sae_area, sae_cells, sae_subarea, sae_selection, sae_prior]
  - title: Know what a model takes
    contents:
      [saefuse_input, saefuse_families, saefuse_categories, saefuse_samples, saefuse_effects,
       saefuse_poverty, saefuse_database]
  - title: Prepare direct estimates and weights
    contents: [direct_estimates, propensity_weights, propensity_diagnostics, balance, selection_check]
  - title: Get estimates
    contents:
      [estimates, predict.saefuse_fit, relative_line, changes, area_contrasts, area_draws,
       leading_category, saefuse_methods]
  - title: Check and choose a model
    contents:
      [diagnostics, cross_validate, compare_models, pointwise_log_lik, evaluate_design, sensitivity,
       discounts, intra_area_correlation, area_densities, normality_test, cell_shares,
       selection_summary]
  - title: Publish
    contents: [benchmark, plot.saefuse_fit, plot_map, report]
  - title: Data
    contents: [county_survey, activity_limitation, vaccine_hesitancy]

articles:
  - title: Guides
    navbar: ~
    contents:
      [saefuse, migrating, samples, categories, poverty, space-time, poststratification, coverage]
  - title: The papers' models
    navbar: The papers' models
    contents: [nandram-rao, ganesh, choi-nandram-kim, das-lahiri, chen-nandram]
