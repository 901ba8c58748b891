//! Formulas as text, against Rust's own arithmetic, and under a seeded fuzzer.

use std::f64::consts::PI;

use matde::formula::Expr;
use matde::formula::text::{Constraint, Formula, MAX_LENGTH, MAX_NESTING, Variable};
use matde::{Error, Objective, Optimizer, Result};
use rand::prelude::*;

/// The scalars `a` and `b`, and the vector `v`.
const POINT: [f64; 5] = [0.75, -2.5, 1.0, -2.0, 4.0];

fn variables() -> [Variable; 3] {
    [Variable::scalar("a"), Variable::scalar("b"), Variable::vector("v", 3)]
}

fn arguments(x: Expr<'_>) -> [Expr<'_>; 3] {
    [x.at(0), x.at(1), x.slice(2..)]
}

/// The value at the point, or the last entry of it.
fn evaluate(formula: &Formula) -> Result<f64> {
    let function = formula.bind(&variables())?;
    let objective = Objective::formula(|x| {
        let result = function.apply(&arguments(x));
        function.length().map_or(result, |length| result.at(length - 1))
    });
    let optimizer = Optimizer::minimize(objective, [(-5.0, 5.0); 5]).initial_point(POINT);
    match optimizer.max_evaluations(1).threads(1).run() {
        Err(Error::NoValidPoint { .. }) => Ok(f64::NAN),
        outcome => Ok(outcome?.best_value()),
    }
}

fn value(text: &str) -> Result<f64> {
    evaluate(&Formula::parse(text)?)
}

#[track_caller]
fn assert_value(text: &str, expected: f64) {
    let value = value(text).unwrap();
    assert!((value - expected).abs() <= 1e-9 * expected.abs().max(1.0), "{text} is {value}, not {expected}");
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("-2^2", -4.0),
        ("-b**2", -6.25),
        ("(-2)^2", 4.0),
        ("2^3^2", 512.0),
        ("2^-1*4", 2.0),
        ("2^-b^2", 2_f64.powf(-6.25)),
        ("b^3 + b^-2 + b^17", -15.625 + 0.16 + (-2.5_f64).powi(17)),
        ("8/4/2 - 1 - 1", -1.0),
        ("--a + +.5e1 + 1.", 6.75),
        ("2×π − \"a\"·`b`", 2.0 * PI + 1.875),
        ("10*(a > 0) + (b >= 0)", 10.0),
        ("where(a < 0 & b < 0 | !a == 1, 1, 2)", 1.0),
        ("if(-3 < b <= -2.6, 1, 2) + xor(a != 0, b ≠ 0)", 2.0),
    ] {
        assert_value(text, expected);
    }
}

#[test]
fn vectors_are_indexed_as_in_python() {
    for (text, expected) in [
        ("v[0] + 10*v[-1]", 41.0),
        ("sum(v[1:] - v[:-1]) + sum(v[:]) + v[-2:2][0]", 4.0),
        ("dot(v[[2, 0, 0]], [1, 10, -100])", -86.0),
        ("dot([[1, 2, 3], [4, 5, 6]], v)[0] + dot(v, [[1, 2], [3, 4], [5, 6]])[1]", 9.0 + 18.0),
        ("prod([a, b, 2]) + cumsum(join(a, v))[2]", -3.75 - 0.25),
        ("max(v) + min(v) + mean(v) + max(a, b, 7) + sum(min(v, 0))", 8.0),
        ("norm(v)^2 + sum(clip(v, -1, 2))", 23.0),
        ("-v[2]^2", -16.0),
    ] {
        assert_value(text, expected);
    }
}

#[test]
fn functions_have_their_usual_names() {
    let (a, b) = (POINT[0], POINT[1]);
    let functions: [(&str, f64); 23] = [
        ("abs", a),
        ("sqrt", a.sqrt()),
        ("exp", a.exp()),
        ("expm1 exp_m1", a.exp_m1()),
        ("log ln", a.ln()),
        ("log1p ln_1p", a.ln_1p()),
        ("log2", a.log2()),
        ("log10", a.log10()),
        ("sin", a.sin()),
        ("cos", a.cos()),
        ("tan", a.tan()),
        ("asin arcsin", a.asin()),
        ("acos arccos", a.acos()),
        ("atan arctan", a.atan()),
        ("sinh", a.sinh()),
        ("cosh", a.cosh()),
        ("tanh", a.tanh()),
        ("erf", statrs::function::erf::erf(a)),
        ("erfc", statrs::function::erf::erfc(a)),
        ("lgamma ln_gamma gammaln", statrs::function::gamma::ln_gamma(a)),
        ("round", 1.0),
        ("floor", 0.0),
        ("ceil", 1.0),
    ];
    for (names, expected) in functions {
        names.split(' ').for_each(|name| assert_value(&format!("{name}(a)"), expected));
    }
    assert_value("atan2(a, b) + hypot(a, b) + pow(a, b)", a.atan2(b) + a.hypot(b) + a.powf(b));
    assert_value("abs(b) + round(b) + 10*ceil(b)", 2.5 - 3.0 - 20.0);
}

#[test]
fn equations_and_constraints_are_taken_apart() {
    let (response, model) = Formula::parse_equation("\"Signal (V)\" = c*exp(-k*t) + c").unwrap();
    assert_eq!((response.names(), model.names()), (vec!["Signal (V)"], vec!["c", "k", "t"]));
    for text in ["a*x + b", "y <= a*x"] {
        assert!(Formula::parse_equation(text).unwrap_err().to_string().contains("`y = a*x + b`"), "{text}");
    }
    let [Constraint::Inequality(first), Constraint::Equality(second)] =
        &Formula::parse_constraints("3 >= a = b").unwrap()[..]
    else {
        panic!("an inequality and an equality are wanted")
    };
    assert_eq!([first, second].map(|formula| evaluate(formula).unwrap()), [0.75 - 3.0, 0.75 + 2.5]);
    assert!(Formula::parse_constraints("a + b").is_err());
}

#[test]
fn a_mistake_has_its_place_and_a_remedy() {
    for (text, place, remedy) in [
        ("1 + sqr(a)", "sqr", "did you mean `sqrt`?"),
        ("EXP(a)", "EXP", "did you mean `exp`?"),
        ("A + 1", "A", "did you mean `a`?"),
        ("v1", "v1", "`v[0]`"),
        ("zeta", "zeta", "one of a, b, v"),
        ("e^a", "e", "exp(x)"),
        ("sin a", "a", "`*`"),
        ("2a", "a", "`*`"),
        ("a(b + 1)", "a", "`*`"),
        ("1,5*a", ",", "point"),
        ("1.2.3", "1.2.3", "0.5"),
        ("1e999", "1e999", "under"),
        ("a²", "²", "x^2"),
        ("np.sin(a)", ".", "sin(x)"),
        ("2*(a + b", "(", "add `)`"),
        ("(a]", "]", "`)`"),
        ("a)", ")", "remove"),
        ("a + * b", "*", "add a number"),
        ("a +", "", "add a number"),
        ("f = a", "=", "alone"),
        ("atan2(a)", "atan2", "2 arguments"),
        ("where(a, 1, 2)", "where", "x > 0"),
        ("v[3]", "[3]", "from 0 to 2"),
        ("v[2:1]", "[2:1]", "after its start"),
        ("a[0]", "[0]", "vector"),
        ("a - mean(a)", "mean", "vector"),
        ("v[a]", "a", "x[0]"),
        ("v + v[1:]", "+", "one length"),
        ("sum([[1], [2]])", "sum", "`dot`"),
    ] {
        let Err(Error::Text { span, remedy: given, .. }) = value(text) else { panic!("{text} is taken") };
        assert!(&text[span.clone()] == place && given.contains(remedy), "{text}: {span:?}, {given}");
    }
    let wide = Formula::parse("時間 +\t$").unwrap_err().to_string();
    assert!(wide.ends_with("\n    時間 + $\n           ^"), "{wide}");
}

#[test]
fn the_limits_hold_on_a_small_stack() {
    let check = || {
        for (open, close) in [("(", ")"), ("-", ""), ("1^", ""), ("abs(", ")")] {
            let nested = |depth: usize| format!("{}a{}", open.repeat(depth), close.repeat(depth));
            assert!(value(&nested(MAX_NESTING)).is_ok());
            for depth in [MAX_NESTING + 1, MAX_LENGTH / 6] {
                let message = value(&nested(depth)).unwrap_err().to_string();
                assert!(message.contains("more than 200") && message.len() < 400, "{message}");
            }
        }
        let sum = |terms: usize| "a+".repeat(terms - 1) + "a";
        assert_value(&sum(20_000), 15_000.0);
        assert!(Formula::parse(&sum(MAX_LENGTH / 2)).unwrap().bind(&variables()).is_ok());
        assert!(value(&sum(MAX_LENGTH / 2 + 1)).unwrap_err().to_string().contains("the limit is 1000000"));
    };
    std::thread::Builder::new().stack_size(1 << 20).spawn(check).unwrap().join().unwrap();
}

/// A random expression with no bracket to spare, its value, and how tightly it binds.
fn random_expression(random: &mut StdRng, depth: usize) -> (String, f64, u8) {
    let kind = if depth == 0 { 0 } else { random.random_range(1..9) };
    let leaf = *[("a", POINT[0]), ("b", POINT[1]), ("v[-1]", POINT[4]), ("2", 2.0), ("1.5", 1.5)]
        .choose(random)
        .unwrap();
    let mut operand = |least: u8| {
        let depth = random.random_range(0..depth);
        let (text, value, binding) = random_expression(random, depth);
        (if binding < least { format!("({text})") } else { text }, value)
    };
    let mut infix = |symbol: &str, least: [u8; 2], binding: u8, apply: fn(f64, f64) -> f64| {
        let [(left, x), (right, y)] = least.map(&mut operand);
        (format!("{left}{symbol}{right}"), apply(x, y), binding)
    };
    match kind {
        0 => (leaf.0.to_owned(), leaf.1, 4),
        1 => infix(" + ", [0, 1], 0, |x, y| x + y),
        2 => infix("-", [0, 1], 0, |x, y| x - y),
        3 => infix("*", [1, 2], 1, |x, y| x * y),
        4 => infix(" / ", [1, 2], 1, |x, y| x / y),
        5 => infix("^", [4, 2], 3, f64::powf),
        6 => infix(" ** ", [4, 2], 3, f64::powf),
        7 => {
            let (text, value) = operand(2);
            (format!("-{text}"), -value, 2)
        }
        _ => {
            let (text, value) = operand(0);
            (format!("atan({text})"), value.atan(), 4)
        }
    }
}

#[test]
fn random_expressions_have_their_values() {
    let mut random = StdRng::seed_from_u64(1);
    let cases = (0..1000).map(|_| random_expression(&mut random, 5)).filter(|case| case.1.abs() < 1e6);
    assert!(cases.inspect(|(text, expected, _)| assert_value(text, *expected)).count() > 500);
}

#[test]
fn any_text_is_refused_with_a_place_or_runs() {
    let seeds = [
        "sum ( v [ 1 : ] ^ 2 - v [ : - 1 ] ) / a",
        "where ( 0 < a <= 1 & ! v > 2 | b == 1 , - v , [ 1 , 2 , 3 ] )",
        "dot ( [ [ 1 , 2 ] , [ 3 , 0 ] ] , v [ [ 0 , 2 ] ] ) * [ a , b ]",
        "a = max ( cumsum ( join ( a , v ) ) ) ** clip ( b , 1 , pi )",
        "[ a ] + join ( b ) >= min ( v , 2 , 3 ) [ 0 ]",
    ];
    let strays = "\" ` . e 1e 1e400 99999999999999999999 é 時 \u{301} \0 \n − π % xor norm";
    let pieces = Vec::from_iter(seeds.iter().chain([&strays]).flat_map(|text| text.split(' ')));
    let (mut random, mut accepted) = (StdRng::seed_from_u64(2), 0);
    for _ in 0..30_000 {
        let mut words = Vec::from_iter(seeds.choose(&mut random).unwrap().split(' '));
        for _ in 0..random.random_range(1..4) {
            let start = random.random_range(0..=words.len());
            let end = (start + random.random_range(0..3)).min(words.len());
            words.splice(start..end, pieces.choose(&mut random).copied().filter(|_| random.random_bool(0.7)));
        }
        let text = words.join(if random.random() { " " } else { "" });
        let side = |constraints: Vec<Constraint>| match constraints[0].clone() {
            Constraint::Inequality(formula) | Constraint::Equality(formula) => formula,
        };
        let model = Formula::parse_equation(&text).map(|(_, model)| model);
        for formula in [Formula::parse(&text), model, Formula::parse_constraints(&text).map(side)] {
            match formula.and_then(|formula| evaluate(&formula)) {
                Ok(_) => accepted += 1,
                Err(Error::Text { span, .. }) => assert!(text.get(span).is_some(), "{text}"),
                Err(other) => panic!("{text} was bound, and then: {other}"),
            }
        }
    }
    assert!(accepted > 1000, "{accepted}");
}
