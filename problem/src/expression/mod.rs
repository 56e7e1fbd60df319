//! Arithmetic expressions in the coordinates and named arrays, evaluated a row of points at a time.

mod functions;
mod machine;
mod parse;

pub(crate) use self::machine::Machine;
pub(crate) use self::parse::MODULES;

/// One step of a postfix program. A flat program needs no recursion to run or to drop.
#[derive(Clone, Copy, Debug)]
enum Step {
    Number(f64),
    Coordinate(usize),
    /// By its place among those that the expression uses.
    Array(usize),
    /// Each operand is as long as the result, or is one number.
    Unary(fn(&[f64], &mut [f64])),
    Binary(fn(&[f64], &[f64], &mut [f64])),
    Ternary(fn([&[f64]; 3], &mut [f64])),
}

impl Step {
    fn operands(self) -> usize {
        match self {
            Self::Number(_) | Self::Coordinate(_) | Self::Array(_) => 0,
            Self::Unary(_) => 1,
            Self::Binary(_) => 2,
            Self::Ternary(_) => 3,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Expression {
    steps: Vec<Step>,
    arrays: Vec<usize>,
}

/// Whether a name already has a meaning.
pub(crate) fn is_reserved(name: &str) -> bool {
    functions::NAMES.iter().any(|known| known.0.eq_ignore_ascii_case(name))
}

impl Expression {
    /// Parses `text`, which may use the first `axes` coordinates and some arrays. The error is a sentence for the user.
    pub fn parse(text: &str, axes: usize, arrays: &[&str]) -> Result<Self, String> {
        parse::program(text, axes, arrays)
    }

    pub fn of_one_array() -> Self {
        Self { steps: vec![Step::Array(0)], arrays: vec![0] }
    }

    /// The arrays that it uses, by their places among those that it was parsed with.
    pub fn arrays(&self) -> &[usize] {
        &self.arrays
    }

    /// The value, if no coordinate or array appears.
    pub fn constant(&self) -> Option<f64> {
        let varies = self.steps.iter().any(|step| matches!(step, Step::Coordinate(_) | Step::Array(_)));
        (!varies).then(|| self.along(&[], &[], 1)[0])
    }

    /// Whether the coordinate of `axis` appears.
    pub fn uses(&self, axis: usize) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Coordinate(used) if *used == axis))
    }

    /// The values along one row of so many points.
    pub fn along(&self, coordinates: &[&[f64]], arrays: &[&[f64]], len: usize) -> Vec<f64> {
        let mut row = vec![0.0; len];
        Machine::default().run(self, coordinates, |index| arrays[index], &mut row);
        row
    }

    /// Takes out the largest parts that are the same in every row along an axis, since they have only that coordinate and arrays
    /// that are numbers. They become arrays, after the `count` that it has.
    pub fn without_lines(&self, axis: usize, count: usize, is_number: impl Fn(usize) -> bool) -> (Self, Vec<Self>) {
        // Where each operand starts among the steps, and whether it is such a part.
        let (mut operands, mut parts) = (Vec::<(usize, bool)>::new(), Vec::new());
        for (index, &step) in self.steps.iter().enumerate() {
            let own = operands.split_off(operands.len() - step.operands());
            let is_line = match step {
                Step::Coordinate(used) => used == axis,
                Step::Array(array) => is_number(array),
                _ => own.iter().all(|operand| operand.1),
            };
            let ends = own.iter().skip(1).map(|next| next.0).chain([index]);
            parts.extend(
                own.iter().zip(ends).filter(|(operand, _)| operand.1 && !is_line).map(|(operand, end)| operand.0..end),
            );
            operands.push((own.first().map_or(index, |first| first.0), is_line));
        }
        parts.extend(operands[0].1.then_some(0..self.steps.len()));
        parts.sort_by_key(|part| std::cmp::Reverse(part.start));
        let (mut rest, mut lines) = (self.clone(), Vec::new());
        for part in parts.into_iter().filter(|part| part.len() > 1) {
            let line = Self { steps: self.steps[part.clone()].to_vec(), arrays: Vec::new() };
            if line.uses(axis) {
                rest.steps.splice(part, [Step::Array(count + lines.len())]);
                lines.push(line);
            }
        }
        (rest, lines)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At x = 3 and y = 2.
    fn value(text: &str) -> f64 {
        Expression::parse(text, 2, &[]).unwrap().along(&[&[3.0], &[2.0]], &[], 1)[0]
    }

    #[test]
    fn arithmetic_is_as_on_paper() {
        for (text, expected) in [
            ("-x^2", -9.0),
            ("2^-1", 0.5),
            ("2^3^2", 512.0),
            ("2^-y^2", 0.0625),
            ("x ** 2 * y", 18.0),
            ("1/2*y", 1.0),
            ("8/4/2 - 1 - 1", -1.0),
            ("1e-1 + .5 + 2.", 2.6),
            ("x - -y * +2", 7.0),
            ("x + 1 > y", 1.0),
            ("(x <= 2) + 2*(y >= 2) + 4*(x == 3) + 8*(y != 2)", 6.0),
            (" Cos( PI )\n", -1.0),
            ("x − 2×y – cos(π)", 0.0),
            ("max(x, y) + min(x, y) + atan2(0, 1) + log(e)", 6.0),
            ("where(x < 0, 1/0, 4)", 4.0),
            ("isnan(0/0) + 2*isnan(x) + 4*isfinite(1/0) + 8*isfinite(y)", 9.0),
        ] {
            assert_eq!(value(text), expected, "{text}");
        }
    }

    #[test]
    fn mod_lies_between_zero_and_its_divisor() {
        for divisor in [0.05, 0.1, -0.05, 0.3, -7.0, 1e-300] {
            let points: Vec<f64> = (-1000..=1000).map(|index| f64::from(index) / 100.0).chain([-1e-20, 1e22]).collect();
            let expression = Expression::parse("mod(x, y)", 2, &[]).unwrap();
            for rest in expression.along(&[&points, &[divisor]], &[], points.len()) {
                assert!((0.0..1.0).contains(&(rest / divisor)), "{rest} for {divisor}");
            }
        }
        assert_eq!(["mod(-7, 3)", "mod(7, -3)", "mod(7.5, 2)", "mod(1e22, 7)"].map(value), [2.0, -2.0, 1.5, 4.0]);
        assert_eq!(["mod(1e17, 77)", "mod(-1e17, 77)"].map(value), [54.0, 23.0]);
        assert!(value("mod(1, 0)").is_nan());
    }

    #[test]
    fn rows_mix_with_single_numbers() {
        let expression = Expression::parse("where(y > 1, x - y, y / x) + y*y", 2, &[]).unwrap();
        assert_eq!(expression.along(&[&[4.0], &[1.0, 2.0]], &[], 2), [1.25, 6.0]);
        assert_eq!(expression.constant(), None);
    }

    #[test]
    fn parts_that_repeat_in_every_row_are_taken_out() {
        let (at, arrays): ([&[f64]; 2], [&[f64]; 2]) = ([&[4.0], &[1.0, 2.0, 3.0]], [&[0.5], &[7.0, 8.0, 9.0]]);
        for (text, count) in [("t * k + x * y", 0), ("sin(t * y) * k + x * where(y > 1, y^2, x)", 3), ("exp(y) + t", 1)]
        {
            let expression = Expression::parse(text, 2, &["t", "k"]).unwrap();
            let (rest, lines) = expression.without_lines(1, 2, |array| array == 0);
            let lines: Vec<_> = lines.iter().map(|line| line.along(&at, &arrays, 3)).collect();
            let all: Vec<&[f64]> = arrays.into_iter().chain(lines.iter().map(Vec::as_slice)).collect();
            assert_eq!((lines.len(), rest.along(&at, &all, 3)), (count, expression.along(&at, &arrays, 3)), "{text}");
        }
    }

    #[test]
    fn nan_is_never_hidden() {
        for text in ["max(0/0, 1)", "min(1, 0/0)", "0/0 < 1", "sign(0/0)", "where(0/0, 1, 2)"] {
            assert!(value(text).is_nan(), "{text}");
        }
    }

    #[test]
    fn faults_are_named() {
        for (text, words) in [
            ("sin(qq)", "`qq`"),
            ("sinn(x)", "did you mean `sin`"),
            ("z", "no z axis"),
            ("2x", "character 2"),
            ("1,5", "character 2"),
            ("sin(2x)", "a product needs its `*`"),
            ("x and y", "write a * b for `and`"),
            ("1 if x > 0 else 0", "where(condition, a, b)"),
            ("1d-3", "an exponent is written with e"),
            ("np.sin(x)", "leave out `np.`"),
            ("2exp(x)", "missing before `e`"),
            ("x(1 - x)", "missing before `(`"),
            ("(x + 1) (y + 1)", "missing before `(`"),
            ("sin(pix)", "`pi*x`"),
            ("xy", "`x*y`"),
            ("(x", "expected `)`"),
            ("", "expected a number"),
            ("sin x", "expected `(`"),
            ("max(x)", "takes 2"),
            ("0 < x < 1", "(a < b) * (b < c)"),
            (&"(".repeat(2000), "nested"),
            (&"-".repeat(2000), "nested"),
            (&"2^".repeat(2000), "nested"),
            (&"sin(".repeat(2000), "nested"),
            (&"1+".repeat(100_000), "too long"),
        ] {
            let message = Expression::parse(text, 2, &[]).unwrap_err();
            assert!(message.contains(words), "{message}");
        }
    }

    #[test]
    fn a_long_sum_is_not_deep() {
        assert_eq!(value(&format!("{}1", "1+".repeat(4000))), 4001.0);
    }
}
