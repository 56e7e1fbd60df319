//! Every coarse stencil is `PᵀAP`, boundary rows included.

use proptest::prelude::*;
use stencilmg::Terms;
use stencilmg_stencils::galerkin::Tensor;

use crate::support::naive_cycle::{flat_index, levels, points, stencil_at};
use crate::support::strategies::{fourth_order, second_order, seeded, user_defined};
use crate::support::{Case, Matrix, peak};

fn assemble(tensor: &Tensor, terms: &Terms) -> Matrix {
    let (shape, points) = (tensor.shape(), points(tensor.shape()));
    let entry = |(index, weight): ([isize; 3], f64)| {
        let inside = |axis: usize| tensor.axes[axis].periodic || (0..shape[axis] as isize).contains(&index[axis]);
        assert!((0..3).all(inside), "a row reaches through a wall to {index:?}");
        (flat_index(index, shape), weight)
    };
    Matrix::from_fn(points.len(), |row| stencil_at(tensor, terms, points[row]).into_iter().map(entry).collect())
}

/// Each level is compared with the product on the one above, so that the reference's rounding does not build up.
fn check(case: &Case) {
    let (terms, levels) = levels(case);
    let Some(mut expected) = levels.first().map(|finest| finest.matrix.clone()) else { return };
    let mut size = peak(&expected.absolute_row_sums()).max(1.0);
    for level in &levels {
        let found = assemble(&level.tensor, &terms);
        let difference = peak(&found.plus(-1.0, &expected).absolute_row_sums());
        assert!(difference <= 1e-13 * size, "{:?}: off by {difference:e} of {size:e}", level.tensor.shape());
        if let Some([p, restriction]) = &level.transfer {
            expected = restriction.product(&found.product(p));
            size = peak(&found.absolute_row_sums()).max(1.0) * peak(&restriction.absolute_row_sums());
        }
    }
    assert_eq!(levels.last().unwrap().tensor.shape(), [1; 3]);
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn laplacian_levels_are_galerkin_products(case in second_order()) {
        check(&case);
    }

    #[test]
    fn biharmonic_levels_are_galerkin_products(case in fourth_order()) {
        check(&case);
    }

    #[test]
    fn user_stencil_levels_are_galerkin_products(case in user_defined()) {
        check(&case);
    }
}
