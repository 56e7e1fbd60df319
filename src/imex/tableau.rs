//! The coefficients of the additive Runge-Kutta schemes.

/// A pair of Butcher tableaux with the same stage times.
///
/// The first stage is the old state. The others share one implicit diagonal, so that one operator serves a whole
/// step. The last lies at the end of the step, and its implicit row is also the implicit weights.
pub struct Tableau {
    pub times: &'static [f64],
    pub diagonal: f64,
    /// The rows for `-A u`, left of the diagonal.
    pub implicit: &'static [&'static [f64]],
    /// The rows for `N`.
    pub explicit: &'static [&'static [f64]],
    /// The weights of both parts, unless the last stage is already the new state.
    pub weights: Option<&'static [f64]>,
    /// The weights of an embedded scheme of order 2.
    pub embedded: Option<&'static [f64]>,
}

impl Tableau {
    /// Whether any stage reads `-A u` of the old state.
    pub fn uses_first_slope(&self) -> bool {
        self.implicit[1..].iter().any(|row| row[0] != 0.0)
    }

    /// The stages at which `N` is needed.
    pub fn evaluations(&self) -> usize {
        self.times.len() - usize::from(self.weights.is_none())
    }
}

pub const EULER: Tableau = Tableau {
    times: &[0.0, 1.0],
    diagonal: 1.0,
    implicit: &[&[], &[0.0]],
    explicit: &[&[], &[1.0]],
    weights: None,
    embedded: None,
};

/// Ascher, Ruuth and Spiteri (1997).
pub const ARS_222: Tableau = {
    const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;
    const DELTA: f64 = 1.0 - 0.5 / GAMMA;
    Tableau {
        times: &[0.0, GAMMA, 1.0],
        diagonal: GAMMA,
        implicit: &[&[], &[0.0], &[0.0, 1.0 - GAMMA]],
        explicit: &[&[], &[GAMMA], &[DELTA, 1.0 - DELTA]],
        weights: None,
        embedded: None,
    }
};

/// Kennedy and Carpenter (2003), as the manual of SUNDIALS ARKODE lists it.
pub const KENNEDY_CARPENTER_3: Tableau = {
    const GAMMA: f64 = 1767732205903.0 / 4055673282236.0;
    const B: [f64; 4] = [
        1471266399579.0 / 7840856788654.0,
        -4482444167858.0 / 7529755066697.0,
        11266239266428.0 / 11593286722821.0,
        GAMMA,
    ];
    Tableau {
        times: &[0.0, 2.0 * GAMMA, 0.6, 1.0],
        diagonal: GAMMA,
        implicit: &[
            &[],
            &[GAMMA],
            &[2746238789719.0 / 10658868560708.0, -640167445237.0 / 6845629431997.0],
            &[B[0], B[1], B[2]],
        ],
        explicit: &[
            &[],
            &[2.0 * GAMMA],
            &[5535828885825.0 / 10492691773637.0, 788022342437.0 / 10882634858940.0],
            &[
                6485989280629.0 / 16251701735622.0,
                -4246266847089.0 / 9704473918619.0,
                10755448449292.0 / 10357097424841.0,
            ],
        ],
        weights: Some(&B),
        embedded: Some(&[
            2756255671327.0 / 12835298489170.0,
            -10771552573575.0 / 22201958757719.0,
            9247589265047.0 / 10645013368117.0,
            2193209047091.0 / 5459859503100.0,
        ]),
    }
};

#[cfg(test)]
mod tests {
    use super::*;

    fn dot(a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    }

    /// The implicit and the explicit matrix.
    fn matrices(tableau: &Tableau) -> [Vec<Vec<f64>>; 2] {
        [(tableau.implicit, tableau.diagonal), (tableau.explicit, 0.0)].map(|(rows, diagonal)| {
            rows.iter().map(|row| [row, &[if row.is_empty() { 0.0 } else { diagonal }][..]].concat()).collect()
        })
    }

    /// The order, up to 3, whose conditions these weights meet, the coupling conditions included.
    fn order(tableau: &Tableau, weights: &[f64]) -> usize {
        let c = tableau.times;
        let moment = |power| dot(weights, &c.iter().map(|c| c.powi(power)).collect::<Vec<_>>());
        let nested = matrices(tableau).map(|a| dot(weights, &a.iter().map(|row| dot(row, c)).collect::<Vec<_>>()));
        let third = [moment(2) - 1.0 / 3.0, nested[0] - 1.0 / 6.0, nested[1] - 1.0 / 6.0];
        let defects: [&[f64]; 3] = [&[moment(0) - 1.0], &[moment(1) - 0.5], &third];
        defects.iter().take_while(|defects| defects.iter().all(|defect| defect.abs() < 1e-14)).count()
    }

    #[test]
    fn tableaux_meet_their_order_conditions() {
        for (tableau, expected) in [(&EULER, 1), (&ARS_222, 2), (&KENNEDY_CARPENTER_3, 3)] {
            for matrix in matrices(tableau) {
                assert!(matrix.iter().zip(tableau.times).all(|(row, c)| (row.iter().sum::<f64>() - c).abs() < 1e-14));
                assert_eq!(order(tableau, tableau.weights.unwrap_or(matrix.last().unwrap())), expected);
            }
        }
        assert_eq!(order(&KENNEDY_CARPENTER_3, KENNEDY_CARPENTER_3.embedded.unwrap()), 2);
    }
}
