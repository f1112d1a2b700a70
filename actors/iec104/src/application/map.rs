use std::collections::HashMap;

use tandem_config::iec104::Point;
use tandem_points::PointId;

/// A route's points, in the orders in which they are looked for.
#[derive(Debug)]
pub(crate) struct PointMap {
    /// By kind and then address, as an interrogation returns them.
    pub(super) inputs: Vec<Point>,
    pub(super) inputs_by_id: HashMap<PointId, Point>,
    pub(super) inputs_by_address: HashMap<u32, Point>,
    pub(super) outputs_by_address: HashMap<u32, Point>,
}

impl PointMap {
    pub(crate) fn new(points: &[Point]) -> Self {
        let (outputs, mut inputs): (Vec<Point>, _) = points.iter().partition(|point| point.kind.is_output());
        inputs.sort_by_key(|point| (point.kind, point.address));
        Self {
            inputs_by_id: inputs.iter().map(|point| (point.id, *point)).collect(),
            inputs_by_address: inputs.iter().map(|point| (point.address, *point)).collect(),
            outputs_by_address: outputs.iter().map(|point| (point.address, *point)).collect(),
            inputs,
        }
    }
}
