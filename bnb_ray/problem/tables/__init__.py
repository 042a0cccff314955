"""Reading users' tables: catalogues, start designs and reference fronts."""
