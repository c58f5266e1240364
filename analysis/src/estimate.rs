//! The mean of a sample, and how sure it is.

use statrs::distribution::{ContinuousCDF, StudentsT};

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
        let (&first, n) = (sample.first()?, sample.len());
        let offset = sample.iter().map(|value| value - first).sum::<f64>() / n as f64;
        let squares: f64 = sample.iter().map(|value| (value - first - offset).powi(2)).sum();
        Some(Self { n, mean: first + offset, sd: (n > 1).then(|| (squares / (n - 1) as f64).sqrt()) })
    }

    /// Half the width of the 95 % Student's t interval of the mean.
    pub fn margin(&self) -> Option<f64> {
        let quantile = StudentsT::new(0.0, 1.0, (self.n - 1) as f64).ok()?.inverse_cdf(0.975);
        Some(quantile * self.sd? / (self.n as f64).sqrt())
    }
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
