//! Known layouts: the examples of the proposal that the bytecode comes from, and what must be refused.

use tierce_layout::{ErrorKind, Interface, Layout, Type, Types, assemble_section};

fn instantiate(text: &str) -> Type {
    Types::default().instantiate(&text.parse().unwrap(), &[]).unwrap()
}

fn size_and_alignment(text: &str) -> (usize, usize) {
    let ty = instantiate(text);
    (ty.shape().size, ty.shape().alignment)
}

fn tag_bits(ty: &Type) -> Vec<usize> {
    ty.shape().cases().unwrap().tag.positions().collect()
}

fn case(ty: &Type, case: u32) -> Vec<u8> {
    let mut value = vec![0; ty.shape().size];
    ty.set_tag(&mut value, case);
    assert_eq!(ty.get_tag(&value), Some(case));
    value
}

#[test]
fn a_nested_group_is_aligned_as_a_whole() {
    let wide = "a<0x00000002>1<0x00000001>c8<0x00000011>a<0x00000002>1<0x00000001>c8<0x00000001>N";
    assert_eq!(wide.parse::<Layout>().unwrap().encode(), b"a\x021\x01c8\x08a\x021\x01c8\x01N");
    assert_eq!(wide.parse::<Layout>().unwrap().to_string(), "{i8, {i8, strong}}");
    assert_eq!([wide, "{i8, i8, strong}"].map(size_and_alignment), [(24, 8), (16, 8)]);
    assert_eq!(instantiate(wide).passing_program().listing(), ["copy 1", "skip 7, copy 1", "skip 7, strong"]);
    assert_eq!(["b", "c", "f", "{strong, i32, strong}"].map(size_and_alignment), [(8, 8), (1, 1), (16, 8), (24, 8)]);
    assert_eq!(instantiate("{i64, i8}").shape().stride(), 16);
}

#[test]
fn empty_cases_beside_one_handle_take_no_room_and_no_operation() {
    let ty = instantiate("e<0x00000003><0x00000001>N");
    assert_eq!((ty.shape().size, tag_bits(&ty), ty.shape().extra_inhabitants.count), (8, vec![], 4093));
    assert_eq!([1, 2, 3].map(|empty| case(&ty, empty)[0]), [0, 1, 2]);
    assert_eq!(ty.program().listing(), ["strong"]);
    let skipping = ["if bits 0-63 are in 0x0..0x1, go to 3, at byte 16", "strong", "weak"];
    assert_eq!(instantiate("enum({strong, weak}; 1)").program().listing(), skipping);
}

#[test]
fn a_payload_with_too_few_extra_inhabitants_gets_tag_bytes() {
    let layouts = ["enum(i64; 1)", "enum(strong; 4096)", "enum(strong; 4097)", "enum(i8; 65280)", "enum(i8; 65281)"];
    assert_eq!(layouts.map(|text| size_and_alignment(text).0), [9, 8, 9, 2, 3]);
    assert_eq!(case(&instantiate("enum(i8; 300)"), 258), [1, 2]);
}

#[test]
fn payloads_of_handles_keep_their_tag_in_a_handles_spare_byte() {
    let ty = instantiate("E<0x00000003><0x00000002><0x00000001><0x00000011>Na<0x00000002>8<0x00000001>N8<0x00000001>N");
    assert_eq!((ty.shape().size, ty.shape().alignment, tag_bits(&ty)), (16, 8, vec![126, 127]));
    let first = instantiate("enum(strong | {strong, i32, strong} | i32; 1)");
    assert_eq!((first.shape().size, tag_bits(&first)), (24, vec![190, 191]));
}

#[test]
fn padding_holds_a_tag_only_if_every_payload_is_fixed() {
    let outer = "{{i8, i16}, {i8, i16}}";
    let text = format!("enum({outer} | {outer} | {outer}; 1)");
    let ty = instantiate(&text);
    assert_eq!((ty.shape().size, ty.shape().alignment, tag_bits(&ty)), (8, 2, vec![46, 47]));
    assert_eq!(ty.shape().spare_bits(), 0x0000_3f00_0000_ff00_u64.to_le_bytes());
    assert_eq!(case(&ty, 3), 0x0000_c000_0000_0000_u64.to_le_bytes());
    assert_eq!(
        [format!("enum({text}; 1)"), format!("enum({outer}; 1)")].map(|text| size_and_alignment(&text).0),
        [8, 9]
    );

    let mut types = Types::default();
    types.define("Outer", outer.parse().unwrap()).unwrap();
    for payload in ["$0", "\"Outer\""] {
        let layout = format!("enum({payload} | {outer} | {outer}; 1)").parse().unwrap();
        let ty = types.instantiate(&layout, &[instantiate(outer)]).unwrap();
        assert_eq!((ty.shape().size, tag_bits(&ty)), (9, vec![64, 65]));
    }
}

#[test]
fn a_group_has_the_extra_inhabitants_of_its_first_field_with_the_most() {
    let ty = instantiate("enum({i8, weak, strong, strong}; 2)");
    assert_eq!(case(&ty, 2).iter().position(|byte| *byte == 1), Some(16));
}

#[test]
fn types_of_one_layout_share_witnesses_but_match_only_with_one_structure() {
    let mut types = Types::default();
    types.define("Word", "i64".parse().unwrap()).unwrap();
    let [plain, named, halves, weak] =
        ["{i64, strong}", "{\"Word\", strong}", "{i32, {i32}, enum(strong; 2)}", "{i64, weak}"]
            .map(|text| types.instantiate(&text.parse().unwrap(), &[]).unwrap());
    let others = [named, halves, weak];
    assert_eq!(others.each_ref().map(|other| plain.shares_witnesses_with(other)), [true, true, false]);
    assert_eq!(others.each_ref().map(|other| plain.matches(other)), [true, false, false]);
}

#[test]
fn a_number_from_255_on_takes_five_bytes() {
    assert_eq!("enum(i8; 254)".parse::<Layout>().unwrap().encode(), b"e\xfe\x01c");
    assert_eq!("enum(i8; 255)".parse::<Layout>().unwrap().encode(), b"e\xff\0\0\0\xff\x01c");
}

#[test]
fn malformed_bytecode_is_refused_with_its_offset() {
    for (bytecode, offset) in [
        (&b""[..], 0),
        (b"C", 0),
        (b"cc", 1),
        (b"a\x013\x01c", 2),
        (b"a\x011\x02cc", 5),
        (b"a\xff\xff\xff\xff\xff1\x01c", 9),
        (b"e\x01\x05c", 4),
        (b"E\x00\x01\x01c", 2),
        (b"E\x00\xff\xff\xff\xff\xff\x01", 8),
        (b"R\x02a\n", 2),
    ] {
        let error = Layout::decode(bytecode).unwrap_err();
        assert_eq!((error.kind, error.offset), (ErrorKind::Malformed, offset), "{}", bytecode.escape_ascii());
    }
}

#[test]
fn declarations_past_a_limit_are_refused_and_those_at_it_are_not() {
    let kind = |text: String| assemble_section(&text).err().map(|error| error.kind);
    let nested = |depth| format!("export f: {}i8{} -> {{}}", "{".repeat(depth), "}".repeat(depth));
    assert_eq!([31, 32, 100_000].map(nested).map(kind), [None, Some(ErrorKind::TooDeep), Some(ErrorKind::TooDeep)]);
    let wide = |tail| format!("export f: {{{}{tail}}} -> {{}}", "i64,".repeat(4096));
    assert_eq!(["", "i8"].map(wide).map(kind), [None, Some(ErrorKind::TooLarge)]);

    let chain = |body: &str, links: usize| {
        let link = |link| format!("type T{link} = {}\n", body.replace('?', &format!("\"T{}\"", link + 1)));
        (0..links).map(link).collect::<String>() + &format!("type T{links} = {{}}")
    };
    assert_eq!(kind(chain("?", 1000)), Some(ErrorKind::TooDeep));
    assert_eq!(kind(chain("{?, ?, ?, ?, ?, ?, ?, ?}", 12)), Some(ErrorKind::TooLarge));
    let uses = (0..100).map(|entry| format!("\nimport f{entry}: \"T0\" -> {{}}")).collect::<String>();
    assert_eq!([kind(chain("{?, ?}", 10)), kind(chain("{?, ?}", 10) + &uses)], [None, Some(ErrorKind::TooLarge)]);
    assert_eq!(kind(chain("{?, ?, ?, ?, ?, ?, ?, ?, ?}", 4)), None);
    assert_eq!(
        kind(chain("{?, ?, ?, ?, ?, ?, ?, ?, ?}", 4) + r#" type U = "T0" type V = "T0""#),
        Some(ErrorKind::TooLarge)
    );
    assert_eq!(kind(r#"type A = {"B"} type B = enum("A"; 1)"#.into()), Some(ErrorKind::Recursive));
    for bad in ["type A = \"B\"", "type A = $0", "type A = i8 type A = i8", "export f: c -> c export f: c -> c"] {
        assert_eq!(kind(bad.into()), Some(ErrorKind::Malformed), "{bad}");
    }
    assert_eq!(Interface::decode([(&b"t\x01A\x03R\x01A"[..], 100)]).unwrap_err().offset, 104);
}
