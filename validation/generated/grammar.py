"""Draw formulas from the documented dialect. A new function or spelling is a line in `RULES`.

A rule has holes, such as <number>, that other rules fill. Operators get no brackets of their own,
so that precedence decides. Where R's spelling differs from penci's, it follows an arrow.
"""

import re

import numpy as np

_HOLE = re.compile(r"<([a-z_]+)>")

#: For each kind of hole, its rules, separated by semicolons or lines.
RULES = {
    "formula": """<response> ~ <terms>; <response> ~ <terms>; <response> ~ <terms> <ending>
        <response>~<terms>+<term>; <response> ~ 0 + <terms>""",
    "response": """y; y; y; y; y; y; log(abs(y) + 1); I(y > 0.2); I(y - <number>); y / 2
        I(y > median(y)); I(y > 0 & <condition>); scale(y); ifelse(<condition>, y, -y)""",
    "ending": """- 1; + 0; + offset(<number>); + offset(log(<positive>)) - 1; - <variable>
        + offset(<number>) + offset(z)""",
    "terms": """<term>; <term> + <term>; <term> + <term>; <term> + <term> + <term>
        (<plain> + <plain> + <plain>)^2; (<plain> + <plain>)**2; x + g + b - b
        <variable> * (<plain> + <plain>); <plain> * <plain> * <plain>; x * g * b - x:g:b
        (<plain> + <plain>):<plain>; (<plain> + <plain>)/<plain>; <plain>/(<plain> + <plain>)""",
    "term": """<variable>; <variable>; <variable>; <variable>; <variable>; <variable>
        <variable>:<plain>; <variable> * <plain>; <plain>/<variable>; <plain> %in% <plain>""",
    "plain": "x; z; k; g; h; b; stage; arm; sex -> factor(sex); `dose (µg)`; factor(k > 2)",
    "variable": """<plain>; I(<number>); I(<number>); I(<number>); <called>; <called>
        I(<condition>); I(<condition>)
        (<comparison>); <category>; <category>; <category>; <basis>; <basis>
        <contrasted>; {x * <number>} -> I(x * <number>)""",
    "number_column": "x; x; z; z; k; dose; `dose (µg)`; lab.value; b; as.numeric(amount)",
    "constant": "2; 0.5; 3; 10; 1.5; 1e-1; 2L; pi; .25; TRUE",
    "number": """<number_column>; <number_column>; <number_column>; <called>; <called>
        <number> + <number>; <number> - <number>; <number> * <number>; <number> / <positive>
        <constant> * <number>; <number> - <constant>; -<number>; (<number>); <number_column>^2
        -<number_column>^2; 2^-k; 2^k^0.5; <number_column>**2; (<condition>) * <number>
        (<condition>) + (<condition>); <number> * k %% 3; <number> * k %/% 2; -k %% 3; x %/% 7
        <number> * k %in% c(1, 2); (k % 2) -> (k %% 2); (k // 2) -> (k %/% 2)
        <number> - <summary>; (<number_column> - <summary>) / sd(z)
        (x - min(x)) / (max(x) - min(x)); as.numeric(end - start); sex * 2""",
    "positive": "dose; x; (k + 1); (abs(<number>) + 1); exp(z); sqrt(x); pmax(<number>, 0.5)",
    "summary": """mean(<number>); median(<number>); min(<number>); max(<number>); sd(x); var(z)
        quantile(<number>, 0.3); IQR(x); mean(z, na.rm = TRUE); mean(x[z > 0], na.rm = TRUE)
        x.mean() -> mean(x); z.std() -> sd(z); np.median(dose) -> median(dose); sum(z) / 50
        max(range(z))""",
    "called": """log(<positive>); log(<positive>, 2); log(<positive>, base = 5); log10(<positive>)
        log2(<positive>); log1p(<positive>); sqrt(<positive>); exp(z); expm1(z); abs(<number>)
        sin(<number>); cos(<number>); tan(z / 9); tanh(z); atan(<number>); sign(<number>)
        floor(x / 7); asin(x / 100)
        acos(x / 100); asinh(z); atanh(x / 100); qnorm(x / 100); pnorm(z)
        ceiling(z); trunc(z * 2); round(x); round(z, 1); round(x, -1); round(dose, digits = 2)
        plogis(<number>); qlogis(x / 101); pmin(<number>, <number>); pmax(<number>, <constant>)
        pmax(x, z * 50, na.rm = TRUE); ifelse(<condition>, <number>, <number>); log(z + 2)
        ifelse(<condition>, 1, 0); ifelse(is.na(z), 0, z); ifelse(z > 1.5, NA, z); scale(<number>)
        scale(x, center = 50, scale = FALSE); scale(z, FALSE); as.numeric(<condition>)
        as.numeric(stage); as.integer(x); as.numeric(factor(g)); as.numeric(as.character(k))
        as.numeric(sex); as.double(k); cut(x, 4, labels = FALSE); base::log(x)
        as.numeric(difftime(end, start, units = "weeks")); as.numeric(end - as.Date("2020-01-01"))
        np.log(<positive>) -> log(<positive>); np.maximum(z, 0) -> pmax(z, 0)
        np.where(<condition>, x, 0) -> ifelse(<condition>, x, 0); center(x) -> I(x - mean(x))
        np.clip(z, -1, 1) -> pmin(pmax(z, -1), 1); z.clip(0) -> pmax(z, 0); exp2(z) -> I(2^z)""",
    "comparison": """x > 50; z <= 0.3; k == 2; k != 1; dose < 1; g == "a"; h != 'p q'; stage >= "II"
        stage < 'III'; sex == 1; x >= median(x); arm == "low"; b == TRUE; g > "a"; amount == 10""",
    "condition": """<comparison>; <comparison>; <comparison>; b; <number> > <number>; !b
        <number> > <summary>; <condition> & <condition>; <condition> | <condition>; !<condition>
        !(<condition>); (<condition>); k %in% c(1, 3); k %in% 1:2; g %in% c("a", "c"); is.na(z)
        !stage %in% c("I", "IV"); sex %in% 2:3; !is.na(g) & g == "b"; as.logical(k); k %% 2 == 0
        end > as.Date("2021-06-30"); sex == "male" -> sex == 1; b == T
        (<condition>) and (<condition>) -> (<condition>) & (<condition>)
        (b or z > 0) -> (b | z > 0); (not b) -> (!b); (~b) -> (!b)
        g.isin(["a", "b"]) -> g %in% c("a", "b"); x.between(30, 60) -> (x >= 30 & x <= 60)""",
    "category": """factor(k); as.factor(k); factor(g); factor(b); factor(<condition>); ordered(k)
        factor(k, levels = 4:0); factor(g, levels = c("c", "a", "b")); factor(sex); as.factor(stage)
        factor(k, levels = 0:4, labels = c("u", "v", "w", "w", "x")); factor(k, levels = 1:3)
        factor(g, labels = c("one", "two", "three")); droplevels(arm); factor(floor(x / 25))
        relevel(factor(g), ref = "b"); relevel(arm, "high"); relevel(factor(g), 3); factor(amount)
        relevel(factor(k), ref = "2"); relevel(sex, "female") -> relevel(factor(sex), "2")
        cut(<smooth>, 3); cut(x, c(0, 40, 60, 100)); cut(x, c(-Inf, 5, 50, Inf), right = FALSE)
        cut(<smooth>, breaks = 2, labels = c("low", "high")); cut(x, seq(0, 100, by = 25))
        cut(x, quantile(x, c(0, 0.3, 0.7, 1)), include.lowest = TRUE); cut(k, c(3, -1, 1, 5))
        cut(z, quantile(z, 0:3 / 3), include.lowest = TRUE, right = FALSE); factor(cut(x, 3))
        ifelse(<condition>, "yes", "no"); ifelse(k > 2, g, "none"); as.character(k)
        ifelse(k > 2, stage, "none") -> ifelse(k > 2, as.character(stage), "none")
        as.ordered(k); interaction(g, b); interaction(h, stage, drop = TRUE)
        C(g) -> factor(g); C(k) -> factor(k); C(g, Treatment("b")) -> relevel(factor(g), "b")""",
    "contrasted": """C(factor(g), contr.sum); C(factor(h), contr.helmert); C(factor(g), contr.poly)
        C(factor(g), contr.treatment); C(stage, contr.poly) -> C(factor(stage), contr.poly)
        C(factor(g), sum); C(factor(g), contr.SAS); C(g, Sum) -> C(factor(g), contr.sum)""",
    "smooth": "x; x; z; dose; log(dose); x + z; sqrt(x); `dose (µg)`; x - mean(x); round(x)",
    "basis": """ns(<smooth>, 3); ns(<smooth>, df = 2); ns(x, knots = c(60, 40))
        splines::ns(<smooth>, 4)
        ns(x, 3, Boundary.knots = c(30, 70)); ns(z, df = 3, intercept = TRUE); ns(<smooth>)
        ns(x, knots = quantile(x, c(0.25, 0.5))); bs(<smooth>, 4); bs(<smooth>, df = 3, degree = 2)
        bs(x, knots = c(60, 40)); bs(x, knots = 50, degree = 1); bs(<smooth>)
        bs(x, df = 5, Boundary.knots = c(10, 90)); bs(z, df = 5, intercept = TRUE)
        ns(x, knots=[45, 55]) -> ns(x, knots = c(45, 55)); poly(<smooth>, 2); poly(z, degree = 3)
        poly(<smooth>, 2, raw = TRUE); poly(k, 2); rcs(<smooth>, 3); rcs(<smooth>, 4); rcs(<smooth>)
        rcs(x, c(30, 50, 70)); rcs(pmax(z, 0), 4); rcs(k, 3); rcs(round(z * 3), 4)""",
}
_RULES = {
    kind: [rule.strip() for rule in re.split(r"[;\n]", rules)] for kind, rules in RULES.items()
}
# Beyond this depth, only rules that lead quickly to an end are drawn.
_DEEPEST = 7


def _filled(rule: str, parts: list[str]) -> str:
    remaining = iter(parts)
    return _HOLE.sub(lambda _: next(remaining), rule)


def draw(rng: np.random.Generator, kind: str = "formula", depth: int = 0) -> tuple[str, str]:
    """An expression as penci's user would type it, and as R's would."""
    rules = _RULES[kind]
    if depth > _DEEPEST:
        rules = [
            rule for rule in rules if not _HOLE.search(rule.replace("<number_column>", ""))
        ] or rules
    ours, _, theirs = rules[rng.integers(len(rules))].partition(" -> ")
    parts = [draw(rng, hole, depth + 1) for hole in _HOLE.findall(ours)]
    return _filled(ours, [a for a, _ in parts]), _filled(theirs or ours, [b for _, b in parts])
