use tandem_points::{Attribute, Quality, Stimulus};

use super::*;

impl Node {
    fn give(&mut self, stimulus: Stimulus, now: u64) {
        self.journal
            .process([(self.id("level"), stimulus)], crate::Enclosure::None, (Stamp(now), Timestamp::default()), |_| {
                None
            })
            .unwrap();
        self.journal.commit(Seq::MAX).unwrap();
    }
}

#[test]
fn forces_and_timers_come_through_the_log_a_checkpoint_and_a_snapshot() {
    let (mut node, mut far) = (Node::new(1), Node::new(2));
    node.give(Stimulus::Tune(vec![(Attribute::High1, Some(5.0)), (Attribute::AlertDelay, Some(1.0))]), 0);
    node.give(Stimulus::Force(Some(9.0)), 100);
    node.sync();
    let from_log = node.restart(3);
    node.checkpoint();
    far.take_snapshot(&node);
    for mut other in [from_log, node.restart(4), far] {
        let level = other.id("level");
        assert_eq!((other.journal.forced(), other.journal.state(level)), (1, node.journal.state(level)));
        other.journal.review(level);
        assert_eq!(other.journal.take_due(Stamp(200)), Some(level));
        other.give(Stimulus::Time, 200);
        assert_eq!(other.journal.next_due(), Some(Stamp(1_000_000_100)));
        other.give(Stimulus::Force(None), 300);
        assert_eq!(other.journal.forced(), 0);
    }
}

#[test]
fn a_write_that_crosses_an_order_is_not_lost_and_does_not_undo_it() {
    let (mut keeper, mut other) = (Node::new(1), Node::new(2));
    keeper.give(Stimulus::Tune(vec![(Attribute::OverRange, Some(5.0))]), 10);
    other.set_at("level", [7], 20);
    keeper.take_batches(&other);
    let level = keeper.journal.take_due(Stamp(30)).unwrap();
    keeper.give(Stimulus::Time, 30);
    assert_eq!((keeper.value("level"), keeper.journal.sample(level).quality), (7.0, Quality::OVER_RANGE));
}
