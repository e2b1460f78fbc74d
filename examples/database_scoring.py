"""A model that is fitted in Python, and scored inside a database."""

import sqlite3

import numpy as np
import pandas as pd

import splinekit as sk
from splinekit.terms import Linear, Spline

rng = np.random.default_rng(0)
policies = pd.DataFrame(
    {"age": rng.integers(18, 90, 5000), "area": rng.choice(["city", "rural"], 5000)}
)
policies["log_years"] = np.log(rng.uniform(0.5, 3, 5000))
risk = 0.1 + 0.4 * np.exp(-(policies.age - 18) / 8) + 0.05 * (policies.area == "city")
claims = rng.poisson(risk * np.exp(policies.log_years))

model = sk.AdditiveModel([Spline("age", 6), Linear("area")], family="poisson", offset="log_years")
model.fit(policies, claims)

# Qualified names make SQLite refuse a column that is absent, where it would read "age" as text.
expression = sk.export(model, "sql", names={name: f"policies.{name}" for name in policies})
database = sqlite3.connect(":memory:")
policies.to_sql("policies", database)
database.execute(f"CREATE VIEW scored AS SELECT area, {expression} AS expected FROM policies")
print(pd.read_sql("SELECT area, SUM(expected) AS claims FROM scored GROUP BY area", database))

scored = pd.read_sql("SELECT expected FROM scored", database).expected
np.testing.assert_allclose(scored, model.predict(policies), rtol=1e-12)
database.close()
