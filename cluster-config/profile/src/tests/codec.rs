use super::{
    SS40, add, array, assembly, element_type, member, parameter, sound,
    vectors::{bytes, decoded},
};
use crate::{Layout, Number, Order, Raw, Scale};

const BIG: Order = Order { is_little: false, swaps_words: false };

/// That of a parameter `P` by itself.
fn alone(types: &str, data_type: &str, numbers: [&str; 3]) -> Layout {
    let text = add(&add(SS40, "ComplexTypes", types), "Parameters", &parameter("P", data_type, numbers));
    sound(&text, None).parameters.named("P").unwrap().layout()
}

fn encoded(layout: &Layout, raw: &Raw, order: Order) -> Option<Vec<u8>> {
    layout.encode(|_| Some(raw.clone()), &[], order).ok()
}

fn whole(number: i128) -> Raw {
    Raw::Number(Number::Whole(number))
}

#[test]
fn the_offset_is_added_before_the_multiplier() {
    let cases =
        [(100.0, 0.0, 0.1, 10.0), (100.0, 1000.0, 0.1, 110.0), (150.0, -400.0, 0.1, -25.0), (32.0, 0.0, 3.125, 100.0)];
    for (raw, offset, multiplier, value) in cases {
        let scale = Scale { offset, multiplier };
        assert_eq!((scale.to_value(raw), scale.to_raw(value)), (value, raw));
    }
}

#[test]
fn sixty_four_bits_are_exact_in_every_order() {
    let (layout, value) = (alone("", "LINT", ["0", "1", "na"]), whole(-0x0102_0304_0506_0709));
    let cases = [
        (false, false, "FE FD FC FB FA F9 F8 F7"),
        (false, true, "F8 F7 FA F9 FC FB FE FD"),
        (true, false, "F7 F8 F9 FA FB FC FD FE"),
        (true, true, "FD FE FB FC F9 FA F7 F8"),
    ];
    for (is_little, swaps_words, hex) in cases {
        let order = Order { is_little, swaps_words };
        assert_eq!(encoded(&layout, &value, order), Some(bytes(hex)));
        assert_eq!(layout.decode(&bytes(hex), order), Ok(vec![value.clone()]));
    }
    assert_eq!(encoded(&layout, &whole(1 << 63), BIG), None);
    assert_eq!(encoded(&layout, &Raw::Number(layout.fields[0].nearest(f64::NAN)), BIG), None);
}

#[test]
fn a_narrow_field_keeps_its_sign_and_its_neighbours_their_bits() {
    let members = member("Run", (0, 0), (0, 0)) + &member("P", (0, 2), (0, 5));
    let text = add(SS40, "Parameters", &parameter("P", "SINT", ["0", "1", "na"]));
    let profile = sound(&add(&text, "ParameterAssemblies", &assembly("A", &members)), None);
    let layout = profile.layout(profile.assemblies.named("A").unwrap());
    assert_eq!(decoded(&layout, BIG, "34 FF"), "Run=0; P=-3");
    let with = |raw, old: &[u8]| layout.encode(|field| (field == 1).then(|| whole(raw)), old, BIG).ok();
    assert_eq!([-8, 7, 8, -9].map(|raw| with(raw, &[0xFF])), [Some(vec![0x21]), Some(vec![0x1D]), None, None]);
    assert_eq!(with(1, &[]), None);
}

#[test]
fn text_is_padded_and_never_cut_short() {
    let (latin, wide) = (alone("", "STRING3", ["na"; 3]), alone("", "UNICODE6", ["na"; 3]));
    let little = Order { is_little: true, swaps_words: true };
    for (layout, order, text, hex) in [
        (&latin, little, "é1", "E9 31 00"),
        (&wide, BIG, "Ω1", "03 A9 00 31 00 00"),
        (&wide, little, "Ω1", "A9 03 31 00 00 00"),
    ] {
        assert_eq!(encoded(layout, &Raw::Text(text.into()), order), Some(bytes(hex)));
        assert_eq!(decoded(layout, order, hex), format!("P={text:?}"));
    }
    assert_eq!(["Ω", "1234", "1\0"].map(|text| encoded(&latin, &Raw::Text(text.into()), BIG)), [None, None, None]);
}

#[test]
fn a_real_at_the_end_of_its_range_is_within_it() {
    let layout = alone("", "REAL", ["0", "1", "0...0.1"]);
    assert_eq!(encoded(&layout, &Raw::Number(layout.fields[0].nearest(0.1)), BIG), Some(bytes("3D CC CC CD")));
    assert!(
        !decoded(&layout, BIG, "3D CC CC CD").ends_with("range")
            && decoded(&layout, BIG, "3D CC CC CE").ends_with("range")
    );
}

#[test]
fn bools_are_packed_and_all_else_begins_a_byte() {
    let elements = [("a", "BOOL"), ("b", "BOOL"), ("c", "INT"), ("d", "BOOL")]
        .map(|(name, simple)| format!("<Element><ElementName>{name}</ElementName>{}</Element>", element_type(simple)));
    let record = format!(
        "<ComplexTypes><StructType><DataTypename>record</DataTypename><NumberOfElements>4</NumberOfElements>{}
        </StructType></ComplexTypes>",
        elements.concat()
    );
    let layout = alone(&(array("pair", 2, "record") + &record), "pair", ["na"; 3]);
    let expected = "P[1].a=0; P[1].b=1; P[1].c=-2; P[1].d=1; P[2].a=1; P[2].b=0; P[2].c=258; P[2].d=0";
    assert_eq!((layout.bytes, &*decoded(&layout, BIG, "02 FF FE 01 01 01 02 FE")), (8, expected));
}

#[test]
fn an_enum_of_words_is_coded_in_order_and_one_of_numbers_never_is() {
    let of = |base: &str, values: [&str; 2]| {
        let pairs = values.map(|it| format!("<ValuePair><ParameterValue>{it}</ParameterValue><ValueDescription>is {it}</ValueDescription></ValuePair>"));
        let body = format!("<NumberOfValues>2</NumberOfValues><ElementDataType>{base}</ElementDataType>");
        let body = format!("<DataTypeName>e</DataTypeName>{body}<Element>{}</Element>", pairs.concat());
        alone(&format!("<ComplexTypes><EnumType>{body}</EnumType></ComplexTypes>"), "e", ["na"; 3])
    };
    assert_eq!(decoded(&of("", ["A", "B"]), BIG, "01"), "P=is B");
    assert_eq!(decoded(&of("BYTE", ["0x10", "16#01"]), BIG, "10"), "P=is 0x10");
    assert_eq!(decoded(&of("BOOL", ["TRUE", "FALSE"]), BIG, "01"), "P=is TRUE");
    assert_eq!([1, 2].map(|code| encoded(&of("", ["A", "B"]), &whole(code), BIG)), [Some(vec![1]), None]);
}
