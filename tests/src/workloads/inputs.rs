//! Generated inputs, the same on every run.

const ACTORS: &str = "the ferryman|a tired surveyor|my grandmother|the night clerk|an old beekeeper|\
    the harbour pilot|her younger brother|a travelling dentist|the schoolteacher|our neighbour|\
    the miller's daughter|a stranger from the coast|the lighthouse keeper|nobody in particular";
const DEEDS: &str = "mended|carried|forgot|painted|counted|borrowed|described|buried|weighed|sold|\
    quietly admired|argued about|went looking for|wrote a letter about|nearly lost|paid dearly for";
const QUALITIES: &str = "crooked|second|yellow|heavy|unfinished|salt-stained|narrow|famous|damp|\
    smallest|patched|remarkable|last|ordinary|wooden|expensive|forgotten";
const THINGS: &str = "ladder|map|kettle|ledger|rowing boat|overcoat|clock|violin|gate|lantern|\
    basket of pears|telescope|wheelbarrow|timetable|weather vane|bicycle|coil of rope|portrait";
const CIRCUMSTANCES: &str = "before the rain came|behind the customs house|on the first of March|\
    while the town slept|without asking anyone|at the far end of the orchard|after a long silence|\
    for the third time that winter|as the tide went out|in spite of the cold|during the market|\
    on the road to the quarry|with great care|long after supper|under the railway bridge";
const LINKS: &str = ", and |, but |, because |, although |; meanwhile |, so |, until ";

/// A linear congruential generator, with the constants of Knuth's MMIX.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        // The low bits have short periods.
        (self.0 >> 33) as usize % bound
    }

    fn pick(&mut self, choices: &'static str) -> &'static str {
        let choices: Vec<_> = choices.split('|').collect();
        choices[self.below(choices.len())]
    }

    fn clause(&mut self) -> String {
        let [actor, deed, quality, thing, circumstance] =
            [ACTORS, DEEDS, QUALITIES, THINGS, CIRCUMSTANCES].map(|choices| self.pick(choices));
        match self.below(4) {
            0 => format!("{actor} {deed} the {thing}"),
            1 => format!("{circumstance}, {actor} {deed} the {quality} {thing}"),
            2 => format!("{actor} {deed} that {thing} {circumstance}"),
            _ => format!("{actor} {deed} the {quality} {thing} {circumstance}"),
        }
    }
}

pub(super) fn noise(length: usize) -> Vec<u8> {
    let mut random = Random(1);
    (0..length).map(|_| random.below(256) as u8).collect()
}

/// Exactly `length` bytes of English sentences, in paragraphs.
pub(super) fn prose(length: usize) -> String {
    let mut random = Random(2);
    let mut text = String::new();
    while text.len() < length {
        let mut sentence = random.clause();
        sentence[..1].make_ascii_uppercase();
        text += &sentence;
        for _ in 0..random.below(3) {
            text += random.pick(LINKS);
            text += &random.clause();
        }
        text += if random.below(6) == 0 { ".\n\n" } else { ". " };
    }
    text.truncate(length);
    text
}
