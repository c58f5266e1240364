//! The mean of a sample, and how sure it is.

use statrs::distribution::{Continuous, ContinuousCDF, StudentsT};

use super::ALPHA;

/// The mean of a sample, with its spread.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The size of the sample.
    pub n: usize,
    /// Its mean.
    pub mean: f64,
    /// Its standard deviation, with `n - 1` degrees of freedom. One value has none.
    pub sd: Option<f64>,
}

impl Estimate {
    /// None for an empty sample.
    pub fn of(sample: &[f64]) -> Option<Self> {
        // Measured from the first value, so that equal values have exactly no spread.
        let &first = sample.first()?;
        let n = sample.len();
        let offset = sample.iter().map(|value| value - first).sum::<f64>() / n as f64;
        let squares: f64 = sample.iter().map(|value| (value - first - offset).powi(2)).sum();
        Some(Self { n, mean: first + offset, sd: (n > 1).then(|| (squares / (n - 1) as f64).sqrt()) })
    }

    /// Half the width of the 95 % Student's t interval of the mean.
    pub fn margin(&self) -> Option<f64> {
        let error = self.standard_error()?;
        Some(if error > 0.0 { t_quantile(self.n - 1) * error } else { 0.0 })
    }

    /// The two-sided p-value of Student's t test that the mean is 0. A sample of nothing but zeros has none.
    pub(crate) fn p_of_zero(&self) -> Option<f64> {
        let t = Some((self.mean / self.standard_error()?).abs()).filter(|t| !t.is_nan())?;
        Some(2.0 * students(self.n - 1).sf(t))
    }

    fn standard_error(&self) -> Option<f64> {
        Some(self.sd? / (self.n as f64).sqrt())
    }
}

fn students(freedom: usize) -> StudentsT {
    StudentsT::new(0.0, 1.0, freedom as f64).expect("a sample with a spread has two or more values")
}

fn t_quantile(freedom: usize) -> f64 {
    // Newton's method, because `inverse_cdf` is not exact enough. From the normal quantile it rises to the root.
    let distribution = students(freedom);
    let mut t = 1.959_963_984_540_054;
    for _ in 0..30 {
        let step = (distribution.sf(t) - ALPHA / 2.0) / distribution.pdf(t);
        t += step;
        if step < 1e-10 {
            break;
        }
    }
    t
}

#[cfg(test)]
mod tests {
    use super::Estimate;

    #[test]
    fn the_margin_of_two_values_follows_the_cauchy_quantile() {
        // With one degree of freedom, t is tan(pi (p - 1/2)), and here the standard error is 1.
        let estimate = Estimate::of(&[3.0, 5.0]).unwrap();
        assert_eq!(estimate.mean, 4.0);
        assert!((estimate.margin().unwrap() - (0.475 * std::f64::consts::PI).tan()).abs() < 1e-9);
    }

    #[test]
    fn one_value_has_no_margin_and_equal_values_have_no_spread() {
        assert_eq!(Estimate::of(&[0.1]).unwrap().margin(), None);
        assert_eq!(Estimate::of(&[0.1; 7]).unwrap().margin(), Some(0.0));
        assert_eq!(Estimate::of(&[]), None);
    }
}
