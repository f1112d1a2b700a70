//! Images of the sample starter's assemblies, and what they must be read and written as.

use super::{ROOT, SS40, sound};
use crate::{Field, Layout, Order, Raw, Standing};

const BIG: Order = Order { is_little: false, swaps_words: false };
const LITTLE: Order = Order { is_little: true, swaps_words: false };
const SWAPPED: Order = Order { is_little: false, swaps_words: true };

const RUNNING: &str = "Ready=1; Running=1; Tripped=0; Warning=0; Local mode=0; Load=85 %; Starter state=Energised; \
    Motor current=30 A; Phase currents[1]=29.8 A; Phase currents[2]=30 A; Phase currents[3]=30.2 A";
const DIAGNOSTICS: &str = "Bypass closed=1; Fan stalled=1; Heatsink temperature=63.5 °C; Active power=-12.34 kW; \
    Run time=12345.6 h; Power factor=-0.75";

fn layout(text: &str, assembly: &str) -> Layout {
    let profile = sound(text, None);
    profile.layout(profile.assemblies.named(assembly).unwrap())
}

pub(super) fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn show(field: &Field, raw: &Raw) -> String {
    let &Raw::Number(number) = raw else { return raw.to_string() };
    let label = || &field.meanings.iter().find(|meaning| meaning.span.contains(number)).unwrap().label;
    let value = format!("{} {}", field.scale.to_value(number.as_f64()), field.units).trim_end().to_owned();
    match field.standing(raw) {
        Standing::Good if field.is_enum => label().clone(),
        Standing::Good => value,
        Standing::Special => format!("special {:?}", label()),
        Standing::OutOfRange => format!("{value} out of range"),
        Standing::Invalid => format!("{value} invalid"),
    }
}

pub(super) fn decoded(layout: &Layout, order: Order, hex: &str) -> String {
    match layout.decode(&bytes(hex), order) {
        Ok(values) => {
            let shown = layout.fields.iter().zip(&values).map(|(it, raw)| format!("{}={}", it.name, show(it, raw)));
            shown.collect::<Vec<_>>().join("; ")
        }
        Err(error) => format!("error: {error}"),
    }
}

/// `values` are in engineering units.
fn encoded(assembly: &str, order: Order, values: [(&str, f64); 2]) -> Option<Vec<u8>> {
    let layout = layout(SS40, assembly);
    let raw = |number: usize| {
        let field = &layout.fields[number];
        let (_, value) = values.iter().find(|(name, _)| *name == field.name)?;
        Some(Raw::Number(field.nearest(field.scale.to_raw(*value))))
    };
    layout.encode(raw, &[], order).ok()
}

macro_rules! decoding {
    ($($name:ident: $profiles:expr, $assembly:literal, $order:ident, $hex:literal => $expected:expr;)*) => {$(
        #[test]
        fn $name() {
            for text in $profiles {
                assert_eq!(decoded(&layout(text, $assembly), $order, $hex), $expected);
            }
        }
    )*};
}

decoding! {
    bits_and_a_narrow_field: [SS40, ROOT], "Short status", BIG, "03 88"
        => "Ready=1; Running=1; Tripped=0; Warning=0; Local mode=0; Load=85 %";
    unassigned_bits_have_no_effect: [SS40, ROOT], "Short status", BIG, "E1 03"
        => "Ready=1; Running=0; Tripped=0; Warning=0; Local mode=0; Load=0 %";
    a_value_with_a_meaning_outside_the_range_is_special: [SS40, ROOT], "Short status", BIG, "0A FC"
        => "Ready=0; Running=1; Tripped=0; Warning=1; Local mode=0; Load=special \"above scale\"";
    any_other_value_outside_the_range_is_scaled_and_flagged: [SS40, ROOT], "Short status", BIG, "12 F4"
        => "Ready=0; Running=1; Tripped=0; Warning=0; Local mode=1; Load=152.5 % out of range";
    an_enum_and_an_array: [SS40, ROOT], "Full status", BIG, "03 88 03 00 01 2C 01 2A 01 2C 01 2E" => RUNNING;
    little_order_turns_each_element_alone: [SS40, ROOT], "Full status", LITTLE, "03 88 03 00 2C 01 2A 01 2C 01 2E 01"
        => RUNNING;
    an_unlisted_code_is_invalid: [SS40, ROOT], "Full status", BIG, "04 00 09 FF FF FF 00 00 00 00 00 00"
        => "Ready=0; Running=0; Tripped=1; Warning=0; Local mode=0; Load=0 %; Starter state=9 invalid; \
            Motor current=special \"not measured\"; Phase currents[1]=0 A; Phase currents[2]=0 A; Phase currents[3]=0 A";
    a_struct: [SS40], "Trip report", BIG, "02 03 01 05"
        => "Last trip.Cause=Phase loss; Last trip.Phase=3; Last trip.Count=261";
    offsets_signs_and_floats: [SS40], "Diagnostics", BIG, "01 02 04 0B FB 2E 00 01 E2 40 BF 40 00 00" => DIAGNOSTICS;
    little_order_moves_no_bit: [SS40], "Diagnostics", LITTLE, "01 02 0B 04 2E FB 40 E2 01 00 00 00 40 BF" => DIAGNOSTICS;
    swapped_words: [SS40], "Diagnostics", SWAPPED, "01 02 04 0B FB 2E E2 40 00 01 00 00 BF 40" => DIAGNOSTICS;
    nan_is_invalid: [SS40], "Diagnostics", BIG, "02 01 00 96 00 00 00 00 00 00 7F C0 00 00"
        => "Bypass closed=0; Fan stalled=0; Heatsink temperature=-25 °C; Active power=0 kW; Run time=0 h; \
            Power factor=NaN invalid";
    text_ends_at_its_first_nul: [SS40], "Nameplate", BIG, "53 53 34 30 2D 42 00 00" => "Order code=\"SS40-B\"";
    a_short_image_gives_no_values: [SS40, ROOT], "Full status", BIG, "03 88 03 00 01 2C" => "error: 6 bytes, 12 needed";
}

#[test]
fn run_is_the_first_bit() {
    assert_eq!(encoded("Command", BIG, [("Run", 1.0), ("Trip reset", 0.0)]), Some(bytes("01")));
}

#[test]
fn trip_reset_lies_beyond_a_gap() {
    assert_eq!(encoded("Command", BIG, [("Run", 0.0), ("Trip reset", 1.0)]), Some(bytes("04")));
}

#[test]
fn settings_are_scaled_back() {
    assert_eq!(encoded("Settings", BIG, [("Rated current", 35.3), ("Ramp time", 10.0)]), Some(bytes("01 61 12")));
}

#[test]
fn a_half_is_rounded_away_from_zero() {
    assert_eq!(encoded("Settings", LITTLE, [("Rated current", 35.3), ("Ramp time", 10.25)]), Some(bytes("61 01 13")));
}

#[test]
fn a_value_beyond_the_range_is_refused() {
    assert_eq!(encoded("Settings", BIG, [("Rated current", 35.3), ("Ramp time", 61.0)]), None);
    assert_eq!(encoded("Settings", BIG, [("Rated current", 35.3), ("Ramp time", 60.0)]), Some(bytes("01 61 76")));
}
