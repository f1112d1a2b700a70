//! Random work on a journal, compared with a plain list of waiting events for each master.

use super::*;

fn run(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut node = Node::new(random.u64(..));
    let mut model: [Vec<(Lane, (&str, u32))>; 2] = Default::default();
    let mut numbers = 1..;
    for _ in 0..150 {
        let route = random.usize(..2);
        match random.u8(..14) {
            0..5 => {
                let (name, kind, classes) = ROWS[random.usize(..ROWS.len())];
                let most = if random.bool() { 5 } else { 400 };
                let values: Vec<_> = numbers.by_ref().take(random.usize(1..most)).collect();
                node.set(name, values.clone());
                for (waiting, class) in model.iter_mut().zip(classes) {
                    let lane = class.map(|class| Lane::new(kind, class));
                    waiting.extend(values.iter().filter_map(|&value| Some((lane?, (name, value)))));
                }
            }
            5..9 => {
                let by_class = Lanes::of_class(Class::ALL[random.usize(..3)]);
                let lanes = [Lanes::ALL, Lanes::of_kind(Kind::Analog), by_class][random.usize(..3)];
                let (mut reader, limit) = (Reader::new(ROUTES[route]), random.usize(1..300));
                let sent = [node.send(&mut reader, lanes, limit), node.send(&mut reader, lanes, limit)].concat();
                let due = model[route].iter().filter(|(lane, _)| lanes.contains(*lane)).map(|&(_, event)| event);
                assert_eq!(sent, due.take(2 * limit).collect::<Vec<_>>(), "seed {seed}");
                let confirmed = &sent[..random.usize(..=sent.len())];
                node.confirm(&mut reader, confirmed.len());
                model[route].retain(|(_, event)| confirmed.binary_search_by_key(&event.1, |event| event.1).is_err());
            }
            9 => node.checkpoint(),
            12 | 13 => node.spill(),
            10 => {
                node.sync();
                node = node.restart(random.u64(..));
            }
            _ => {
                let mut wiped = Node::new(random.u64(..));
                wiped.take_batches(&node);
                node = wiped;
            }
        }
        assert_eq!(node.waiting(ROUTES[route]), model[route].len() as u64, "seed {seed}");
    }
}

#[test]
fn every_master_gets_exactly_what_it_has_not_confirmed() {
    (0..60).for_each(run);
}
