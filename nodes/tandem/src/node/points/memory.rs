//! The actor that stands in for a device, for the memory outputs that have a keeper.

use std::time::Instant;

use tandem_actor::{DeviceHold, Duty, Hold, Outcome, Refusal, Task, unwatched};
use tandem_journal::Journal;
use tandem_points::Reading;
use tandem_telemetry::Span;

use crate::node::hold::NodeDuty;

pub(in crate::node) async fn run(duty: NodeDuty) {
    loop {
        let hold = duty.granted().await;
        loop {
            let order = tokio::select! {
                biased;
                () = hold.ending() => break,
                order = hold.next_order() => order,
            };
            let Task::Write { point, raw, .. } = order.task else { continue };
            let reading = Reading { point, value: Ok(raw), time: duty.now().wall };
            if let Err(deposed) = hold.publish(&[reading], Instant::now()).await {
                order.answer(Outcome::Refused(Refusal::Unreachable(deposed.to_string())));
            } else if unwatched(duty.node.acknowledge(duty.node.read(Journal::receipt), Span::NONE)).await.is_ok() {
                order.answer(Outcome::Accepted);
            }
        }
    }
}
