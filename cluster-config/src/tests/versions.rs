//! One version of a site after another.

use super::*;
use crate::{difference, parse};

const BEFORE: &str = "name,kind,scada,grid\nx,analog,0,\ny,analog,1,7\nz,binary,,8\n";
const AFTER: &str = "Kind;Name;grid;scada\nbinary;new;;0\nbinary;Z;8;\nanalog;y;7;2\n";

#[test]
fn stored_files_give_the_same_site() {
    let loaded = load_files(SITE, encoding_rs::WINDOWS_1252.encode(POINTS).0);
    let again = parse(&loaded.source);
    assert!(again.site.is_some() && again.site == loaded.site);
    assert_eq!(again.source.fingerprint(), load_files(SITE, POINTS).source.fingerprint());
}

#[test]
fn points_keep_their_ids_and_an_untouched_route_stays_equal() {
    let (before, mut after) = (site(SITE, BEFORE), site(SITE, AFTER));
    after.number_after(&before);
    assert_eq!(after.points.iter().map(|point| point.id.index()).collect::<Vec<_>>(), [3, 2, 1]);
    assert_eq!((after.point(PointId::new(0)), &*after.point(PointId::new(1)).unwrap().name), (None, "y"));
    let is_same = |route: usize| {
        let (old, new) = (&before.routes[route], &after.routes[route]);
        (old == new, old.map_key(&before) == new.map_key(&after))
    };
    assert_eq!([0, 1].map(is_same), [(false, false), (true, true)]);

    let mut again = site(SITE, BEFORE);
    again.number_after(&after);
    assert_eq!(again.points[0].id.index(), 4, "an id is never given twice");
}

#[test]
fn the_difference_names_what_changes_and_nothing_else() {
    let settings = format!("# A remark\n{SITE}{WITNESS}").replace("\"150ms\"", "'50ms'").replace("unit = 1", "");
    let expected = [
        "- point x",
        "~ device.plc unit: `1` to nothing",
        "+ node.w",
        "+ point new",
        "~ point y scada: `1` to `2`",
        "~ site cluster.failover: `150ms` to `50ms`",
    ];
    assert_eq!(difference(&load_files(SITE, BEFORE).source, &load_files(settings, AFTER).source), expected);
}
