"""Cross-validated error of the default fits beside R's, on R's and statsmodels' public tables."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.datasets

import splinekit as sk

FOLDS = 10
#: Writes each table that an expression gives. A time series gets the columns `time` and `value`.
R_EXPORT = """
for (name in readLines("names")) {
  d <- eval(parse(text = name))
  if (is.ts(d)) d <- data.frame(time = as.numeric(time(d)), value = as.numeric(d))
  write.csv(d, paste0(name, ".csv"), row.names = FALSE)
}
"""
#: For each table, predicts each fold from the others.
R_PROGRAM = """
suppressMessages(library(mgcv))
for (file in list.files(pattern = "[.]data$")) {
  d <- read.csv(file)
  family <- sub(".*-(.*)[.]data", "\\\\1", file)
  inputs <- grep("^x", names(d), value = TRUE)
  by_gam <- function(k) function(train, test) {
    k <- min(k, (nrow(train) - 2) %/% length(inputs))
    distinct <- sapply(train[inputs], function(x) length(unique(x)))
    terms <- ifelse(distinct < 5, inputs, sprintf("s(%s, k = %d)", inputs, pmin(k, distinct)))
    model <- gam(reformulate(terms, "y"), data = train, family = family, method = "REML")
    predict(model, test, type = "response")
  }
  by_spline <- function(train, test) predict(smooth.spline(train$x0, train$y), test$x0)$y
  by_loess <- function(train, test) predict(loess(y ~ x0, train, surface = "direct"), test)
  fitters <- c(by_gam(10), if (length(inputs) == 1) c(by_gam(40), by_spline, by_loess))
  held_out <- sapply(fitters, function(fitter) {
    unsplit(lapply(sort(unique(d$fold)), function(fold) {
      test <- d[d$fold == fold, ]
      tryCatch(suppressWarnings(fitter(d[d$fold != fold, ], test)), error = function(e) test$y * NA)
    }), d$fold)
  })
  write.table(held_out, paste0(file, ".fits"), row.names = FALSE, col.names = FALSE, na = "nan")
}
"""


class Table(NamedTuple):
    #: An expression of R's, or "statsmodels " and a name.
    name: str
    y: str
    X: str
    family: str = "gaussian"


CURVES = [
    Table("cars", "dist", "speed"),
    Table("faithful", "waiting", "eruptions"),
    Table("airquality", "Ozone", "Temp"),
    Table("quakes", "stations", "mag"),
    Table("pressure", "pressure", "temperature"),
    *(
        Table(name, "value", "time")
        for name in ("Nile", "LakeHuron", "co2", "nottem", "lynx", "sunspot.year", "AirPassengers")
    ),
    Table("MASS::mcycle", "accel", "times"),
    Table("MASS::GAGurine", "GAG", "Age"),
    Table("MASS::wtloss", "Weight", "Days"),
    Table("MASS::geyser", "duration", "waiting"),
    Table("MASS::Boston", "medv", "lstat"),
    Table("MASS::Boston", "nox", "crim"),
    Table("statsmodels engel", "foodexp", "income"),
    Table("statsmodels cancer", "cancer", "population"),
    Table("statsmodels macrodata", "unemp", "pop"),
    Table("statsmodels elnino", "DEC", "JUL"),
]
SUMS = [
    Table("airquality", "Ozone", "Solar.R Wind Temp"),
    Table("trees", "Volume", "Girth Height"),
    Table("mtcars", "mpg", "wt hp qsec am"),
    Table("swiss", "Fertility", "Agriculture Education Catholic Infant.Mortality"),
    Table("rock", "perm", "area peri shape"),
    Table("quakes", "depth", "lat long mag"),
    Table("LifeCycleSavings", "sr", "pop15 pop75 dpi ddpi"),
    Table("MASS::Boston", "medv", "crim nox rm dis ptratio lstat chas"),
    Table("MASS::cpus", "perf", "syct mmin mmax cach chmax"),
    Table("MASS::Pima.te", "type", "npreg glu bp bmi ped age", "binomial"),
    Table("MASS::birthwt", "low", "age lwt smoke ht", "binomial"),
    Table("MASS::epil", "y", "base age period", "poisson"),
    Table("statsmodels statecrime", "murder", "hs_grad poverty single urban"),
    Table("statsmodels ccard", "AVGEXP", "AGE INCOME OWNRENT"),
    Table("statsmodels star98", "NABOVE", "LOWINC PERASIAN PERHISP AVSALK PTRATIO"),
    Table("statsmodels anes96", "vote", "selfLR age educ income popul", "binomial"),
    Table("statsmodels macrodata", "infl", "unemp tbilrate pop"),
]
#: Small tables with nearly every numeric column as a predictor, useful or not.
UNSIFTED = [
    Table("mtcars", "mpg", "cyl disp hp drat wt qsec vs am gear carb"),
    Table("swiss", "Fertility", "Agriculture Examination Education Catholic Infant.Mortality"),
    Table("attitude", "rating", "complaints privileges learning raises critical advance"),
    Table("USJudgeRatings", "RTEN", "CONT INTG DMNR DILG CFMG DECI PREP FAMI ORAL WRIT PHYS"),
    Table("MASS::UScrime", "y", "M So Ed Po1 Po2 LF M.F Pop NW U1 U2 GDP Ineq Prob Time"),
    Table("MASS::UScereal", "calories", "protein fat sodium fibre carbo sugars shelf potassium"),
    Table(
        "MASS::Cars93",
        "Price",
        "MPG.city MPG.highway EngineSize Horsepower RPM Rev.per.mile Fuel.tank.capacity "
        "Passengers Length Wheelbase Width Turn.circle Weight",
    ),
    Table("MASS::Pima.tr", "type", "npreg glu bp skin bmi ped age", "binomial"),
    Table("MASS::birthwt", "low", "age lwt smoke ptl ht ui ftv", "binomial"),
    Table("MASS::fgl", "RI", "Na Mg Al Si K Ca Ba Fe"),
    Table("MASS::road", "deaths", "drivers popden rural temp fuel"),
    Table("statsmodels statecrime", "murder", "violent hs_grad poverty single white urban"),
]


def run_r(program, folder):
    Path(folder, "run.R").write_text(program)
    subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)


def load(tables):
    """Return each table's complete rows as y, x0, x1, ... and a fold."""
    with tempfile.TemporaryDirectory() as folder:
        from_r = {table.name for table in tables if " " not in table.name}
        Path(folder, "names").write_text("".join(f"{name}\n" for name in from_r))
        run_r(R_EXPORT, folder)
        frames = {name: pd.read_csv(Path(folder, f"{name}.csv")) for name in from_r}
    for name, y, X, _ in tables:
        if name not in frames:
            frames[name] = getattr(statsmodels.datasets, name.split()[1]).load_pandas().data
        frame = frames[name][[y, *X.split()]].dropna()
        frame.columns = ["y", *(f"x{j}" for j in range(len(X.split())))]
        frame = frame.assign(y=frame.y == "Yes") if "Yes" in set(frame.y) else frame
        folds = np.random.default_rng(0).permutation(len(frame)) % FOLDS
        yield frame.astype(float).assign(fold=folds)


def held_out_in_r(tables, frames):
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{j}-{table.family}.data") for j, table in enumerate(tables)]
        for file, frame in zip(files, frames, strict=True):
            frame.to_csv(file, index=False)
        run_r(R_PROGRAM, folder)
        return [np.loadtxt(f"{file}.fits", ndmin=2).T for file in files]


def held_out(model, frame):
    X, predictions = frame.drop(columns=["y", "fold"]), np.empty(len(frame))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for is_held in (frame.fold == fold for fold in range(FOLDS)):
            predictions[is_held] = model.fit(X[~is_held], frame.y[~is_held]).predict(X[is_held])
    return predictions


def compare(tables, ours, theirs):
    """Print each error over that of the best of R's."""
    frames, names, ratios = list(load(tables)), [*(own.__name__ for own in ours), *theirs], []
    print(f"\n| table | rows | {' | '.join(names)} |\n|{'---|' * (len(names) + 2)}")
    for table, frame, from_r in zip(tables, frames, held_out_in_r(tables, frames), strict=True):
        own = [held_out(make(family=table.family), frame) for make in ours]
        errors = np.sqrt(np.mean((np.vstack([own, from_r]) - frame.y.to_numpy()) ** 2, axis=1))
        ratios.append(errors / np.nanmin(errors[len(ours) :]))
        cells = " | ".join(f"{ratio:.2f}" for ratio in ratios[-1])
        print(f"| {table.name}, {table.y} | {len(frame):,} | {cells} |", flush=True)
    for label, means in [
        ("geometric mean", np.exp(np.nanmean(np.log(ratios), axis=0))),
        ("median", np.nanmedian(ratios, axis=0)),
    ]:
        print(f"| **{label}** | | {' | '.join(f'{mean:.2f}' for mean in means)} |")


def compare_selection(groups):
    """Print the error with select=True over that without it."""
    print(f"\n| tables | geometric mean | least | greatest |\n|{'---|' * 4}")
    for label, tables in groups.items():
        ratios = []
        for table, frame in zip(tables, load(tables), strict=True):
            models = [sk.AdditiveModel(family=table.family, select=flag) for flag in (False, True)]
            plain, selected = (np.linalg.norm(held_out(own, frame) - frame.y) for own in models)
            ratios.append(selected / plain)
        figures = np.exp(np.mean(np.log(ratios))), min(ratios), max(ratios)
        print(f"| {len(tables)} {label} | {' | '.join(f'{own:.2f}' for own in figures)} |")


def main():
    theirs = ["gam", "gam, larger k", "smooth.spline", "loess"]
    compare(CURVES, [sk.PenalizedSpline, sk.AdditiveModel], theirs)
    compare(SUMS, [sk.AdditiveModel], theirs[:1])
    compare_selection({"with a few chosen predictors": SUMS, "small, with every column": UNSIFTED})


if __name__ == "__main__":
    main()
