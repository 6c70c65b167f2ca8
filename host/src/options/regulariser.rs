//! Checks the options that choose the penalty.

use std::rc::Rc;

use super::{Algorithm, Options, filter_file};
use crate::error::{Result, ensure};
use crate::solver::regulariser::{
    Differences, FilterBank, IsotropicDifferences, NeighbourDifferences, Penalty, WithPrior,
};

const PRIOR_WEIGHT: f64 = 0.5;

impl Options {
    pub(super) fn penalty(&self) -> Result<Rc<dyn Penalty>> {
        if self.is_unregularised() {
            return Ok(Rc::new(FilterBank { name: String::new(), filters: Vec::new() }));
        }
        ensure!(
            !matches!(self.algorithm, Algorithm::Pdcp | Algorithm::Lalm)
                || !self.isotropic && self.prior.is_none(),
            "--isotropic and --prior belong to PDFW; leave out --algorithm"
        );
        ensure!(
            self.prior_weight.is_none() || self.prior.is_some(),
            "--prior-weight needs the earlier volume: add --prior VOLUME"
        );
        let weight = self.prior_weight.unwrap_or(PRIOR_WEIGHT);
        ensure!((0.0..=1.0).contains(&weight), "--prior-weight is {weight}; give 0 to 1");
        let (plain, weight) = (self.plain_penalty()?, weight as f32);
        Ok(if self.prior.is_some() { Rc::new(WithPrior { plain, weight }) } else { plain })
    }

    fn plain_penalty(&self) -> Result<Rc<dyn Penalty>> {
        let Self { neighbours, differences: order, by_distance, isotropic, .. } = *self;
        ensure!(matches!(neighbours, 3 | 13), "--neighbours is {neighbours}; give 3 or 13");
        if isotropic {
            ensure!(
                order == Differences::First && self.filters.is_none(),
                "--isotropic takes first differences along x, y and z; leave out --differences and --filters"
            );
            return Ok(Rc::new(IsotropicDifferences { by_distance }));
        }
        let Some(path) = &self.filters else {
            return Ok(Rc::new(NeighbourDifferences { neighbours, order, by_distance }));
        };
        ensure!(
            (neighbours, order, by_distance) == (13, Differences::First, false),
            "--filters replaces the differences to neighbours; leave out --neighbours, --differences and --by-distance"
        );
        let name = path.display().to_string();
        Ok(Rc::new(FilterBank { name, filters: filter_file::read(path)? }))
    }

    /// Isotropic total variation can weigh any direction, and neighbours only their own. So it is
    /// the default where a wedge is missing.
    pub(super) fn wedge_penalty(&self) -> Result<Option<Rc<dyn Penalty>>> {
        let is_unstated = (self.algorithm, self.lambda, self.isotropic)
            == (Algorithm::Pdfw, None, false)
            && (self.neighbours, self.differences, &self.filters)
                == (13, Differences::First, &None);
        is_unstated.then(|| Self { isotropic: true, ..self.clone() }.penalty()).transpose()
    }

    /// `None` leaves it to the geometry.
    pub(super) fn wedge_weight(&self) -> Result<Option<f64>> {
        let Some(weight) = self.wedge else {
            // A given λ weighs the regulariser that the options state.
            let is_free = self.lambda.is_none() && self.filters.is_none();
            return Ok((!is_free || self.is_unregularised()).then_some(1.0));
        };
        ensure!((0.01..=1.0).contains(&weight), "--wedge is {weight}; give 0.01 to 1, or auto");
        ensure!(self.filters.is_none(), "--filters has weights of its own; leave out --wedge");
        Ok(Some(weight))
    }

    /// Whether the algorithm iterates on the data term alone.
    pub(super) fn is_unregularised(&self) -> bool {
        matches!(self.algorithm, Algorithm::Sirt | Algorithm::Cgls)
    }
}
