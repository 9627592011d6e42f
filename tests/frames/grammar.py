"""Seeded formulas from a grammar of R's operators and functions.

``python tests/frames/grammar.py`` writes grammar.txt, which has R's design matrix for
each. That needs Rscript; the tests do not.
"""

import random
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
COUNT = 800

RULES = {
    "formula": ["y ~ {sum}"] * 6 + ["{response} ~ {sum}"],
    "response": ["I({number})", "log(z)", "cbind(y, {number})", "I({condition})"],
    "sum": [
        *["{term}", "{term} + {term}", "{term} + {sum}"] * 3,
        "{sum} - {factor}",
        "{sum} {intercept}",
        "{start} {sum}",
    ],
    "intercept": ["- 1", "+ 0", "+ -1", "+ 1", "- 0", "+ (-1)", "+ (0)", "- -1"],
    "start": ["0 +", "-1 +", "1 +"],
    "term": [
        *["{factor}"] * 8,
        "{factor}:{factor}",
        "{factor} * {factor}",
        "{factor} * {factor}",
        "{factor} / {factor}",
        "({sum})",
        "({sum})^2",
        "({factor} + {factor}) * {factor}",
        "({factor} + {factor}):{factor}",
        "({factor} + {factor}) / {factor}",
        "{factor} / ({factor} + {factor})",
        "{factor} %in% {factor}",
        "({column} | {column})",
        "({comparison} {logical} {comparison})",
    ],
    "factor": [
        *["{column}"] * 6,
        *["I({number})"] * 3,
        "I({condition})",
        "({comparison})",
        "{function}",
        "{basis}",
        "factor({label})",
        "{categorical}",
    ],
    "column": ["x", "z", "n", "g", "on"],
    "label": ["n", "g", "on", "{comparison}", "n, ordered = TRUE"],
    "categorical": [
        "factor(g, levels = c('b', 'c', 'a'))",
        "interaction(g, on)",
        "ifelse({condition}, 'hi', 'lo')",
        "as.factor(n)",
    ],
    "basis": [
        "poly({smooth}, {degree})",
        "poly({smooth}, {degree}, raw = TRUE)",
        "ns({smooth}, {degree})",
        "ns({smooth}, df = 4)",
        "ns(x, knots = c(-1, 0.5))",
        "ns(x, df = 3, Boundary.knots = c(-2, 2.5))",
        "ns({smooth}, 3, intercept = TRUE)",
        "bs({smooth}, df = 4)",
        "bs({smooth}, 3, degree = 2)",
        "bs(x, knots = c(0, 1))",
        "bs({smooth})",
        "cbind(x, {number})",
    ],
    "smooth": ["x", "z", "log(z)", "x + z"],
    "degree": ["1", "2", "3"],
    "number": [
        *["x", "z", "n", "{value} {operator} {value}", "{function}"] * 2,
        "{value} {operator} {value} {operator} {value}",
        "{value} {operator} {constant}",
        "{constant} {operator} {value}",
        "-{value}",
        "{value}^2",
        "{value}^3",
        "-{value}^2",
        "2^{value}",
        "{value} %% 2",
    ],
    "value": ["x", "z", "n", "on", "({number})", "({condition})", "({comparison})"],
    "operator": ["+", "+", "-", "*", "/"],
    "constant": ["2", "0.5", "1e2", "TRUE", "3L", "pi"],
    "function": [
        "log(z)",
        "log(z, 2)",
        "log(z, base = 10)",
        "log1p(abs({value}))",
        "log(z + {value}^2)",
        "log2(z)",
        "exp({value})",
        "expm1({value})",
        "sqrt(abs({value}))",
        "sqrt(on)",
        "abs({value})",
        "sin({number})",
        "cos({value})",
        "floor({value})",
        "sign({value})",
        "round({value})",
        "round(x, 1)",
        "ifelse({condition}, {number}, {value})",
        "pmax({value}, 0)",
        "I(x - mean(x))",
        "I(x / max(x))",
        "I({value} / sum(z))",
    ],
    "condition": [
        *["{comparison}"] * 3,
        "on",
        "{comparison} {logical} {condition}",
        "({condition}) {logical} ({condition})",
        "on {logical} {comparison}",
        "n {logical} ({comparison})",
        "n {logical} {comparison}",
        "!on",
        "xor(on, x > 0)",
    ],
    "comparison": [
        "x {order} 0",
        "z {order} 1.5",
        "n {equal} 1",
        "g {equal} 'a'",
        "on {equal} TRUE",
        "x {order} z",
        "abs(x) {order} 2",
    ],
    "order": ["<", ">", "<=", ">="],
    "equal": ["==", "!="],
    "logical": ["&", "|"],
}
# A line holds the formula, its responses and columns, the first probe's projection on
# those, their rank, and whether each interaction has its margins in the formula. Each
# vector is kept as its products with two fixed probes.
R = """
library(splines)
data <- read.csv("model_matrices.csv")
probes <- cbind(sin((1:24)^2), cos((1:24)^3))
text <- function(m) paste(signif(t(probes) %*% (as.matrix(m) + 0), 10), collapse = " ")
has_margins <- function(terms) {
  used <- as.matrix(attr(terms, "factors") > 0)
  keys <- apply(used, 2, function(v) paste(which(v), collapse = " "))
  all(unlist(lapply(seq_along(keys), function(j) lapply(which(used[, j]), function(k)
    paste(setdiff(which(used[, j]), k), collapse = " ") %in% c("", keys)))))
}
for (formula in readLines(commandArgs(TRUE)[1])) {
  cat(formula, tryCatch(suppressWarnings({
    frame <- model.frame(as.formula(formula), data)
    x <- model.matrix(as.formula(formula), frame)
    y <- model.response(frame)
    stopifnot(nrow(x) == 24, all(is.finite(x)), all(is.finite(y)))
    fit <- qr(x, tol = 1e-9)
    fitted <- if (fit$rank) qr.fitted(fit, probes[, 1]) else 0 * probes[, 1]
    c(text(y), text(x), text(fitted), fit$rank, has_margins(attr(frame, "terms")))
  }), error = function(e) rep("", 5)), sep = "\\t")
  cat("\\n")
}
"""


class _Expansion(dict):
    def __init__(self, seed):
        self.random = random.Random(seed)

    def __missing__(self, rule):
        return self.random.choice(RULES[rule]).format_map(self)


def formulas(count=COUNT, seed=0):
    expansion = _Expansion(seed)
    found = {}
    while len(found) < count:
        if len(formula := expansion["formula"]) <= 90:
            found[formula] = None
    return list(found)


def from_r(texts):
    with tempfile.TemporaryDirectory() as folder:
        script, listed = Path(folder, "matrices.R"), Path(folder, "formulas.txt")
        script.write_text(R)
        listed.write_text("\n".join(texts) + "\n")
        command = ["Rscript", script, listed]
        return subprocess.check_output(command, cwd=HERE, text=True)


if __name__ == "__main__":
    sys.exit(not (HERE / "grammar.txt").write_text(from_r(formulas())))
