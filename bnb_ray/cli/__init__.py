"""The command line: Hydra's config becomes jobs, which run alone or as a sweep."""
