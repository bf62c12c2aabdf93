//! A trie whose versions share their nodes, so that a change costs the paths that it touches.

use std::cmp::Ordering;
use std::sync::Arc;

use super::Hasher;
use super::node::{self, EMPTY_TRIE, HASH_BYTES, Value, nibble};

/// What making a node counts for, beside its own bytes.
const NODE_WORK_BYTES: usize = 64;
const HEAD_BYTES: usize = 8;

#[derive(Clone, Default)]
pub(crate) struct Tree(Option<Arc<Node>>);

/// All keys below it begin with the first `depth` nibbles of `key`.
#[derive(Clone)]
pub(super) struct Node {
    pub key: Arc<[u8]>,
    /// The key's first bytes again, which spares a cache miss for each sibling of a changed node.
    head: [u8; HEAD_BYTES],
    pub depth: usize,
    pub value: Option<Value>,
    children: Vec<Arc<Node>>,
    /// The first nibble that is its own. It and the next two are set when the node gets its place.
    start: usize,
    pub encoded_len: usize,
    /// Its encoding if that is shorter than a hash, and else the hash.
    reference: [u8; HASH_BYTES],
}

impl Node {
    fn new(key: Arc<[u8]>, depth: usize, value: Option<Value>) -> Node {
        let head = std::array::from_fn(|at| key.get(at).copied().unwrap_or_default());
        Node { key, head, depth, value, children: Vec::new(), start: 0, encoded_len: 0, reference: [0; HASH_BYTES] }
    }

    /// Enough of its key to hold the first `nibbles`, if it has so many.
    fn key_to(&self, nibbles: usize) -> &[u8] {
        if nibbles <= 2 * HEAD_BYTES { &self.head[..self.key.len().min(HEAD_BYTES)] } else { &self.key }
    }

    fn nibble(&self, at: usize) -> u8 {
        nibble(self.key_to(at + 1), at)
    }

    pub fn reference(&self) -> &[u8] {
        &self.reference[..self.encoded_len.min(HASH_BYTES)]
    }

    pub fn hash(&self, hash: Hasher) -> [u8; 32] {
        if self.encoded_len < HASH_BYTES { hash(self.reference()) } else { self.reference }
    }

    /// How many of its first nibbles another key has too. `key` gives enough of that for a number of nibbles.
    fn shared<'a>(&self, key: impl Fn(usize) -> &'a [u8]) -> usize {
        let within = |most: usize| {
            let (own, other) = (self.key_to(most), key(most));
            let bytes = own.iter().zip(other).take(most.div_ceil(2)).take_while(|(a, b)| a == b).count();
            let half = own.get(bytes).zip(other.get(bytes)).is_some_and(|(a, b)| a >> 4 == b >> 4);
            most.min(2 * bytes + usize::from(half))
        };
        let in_head = within(self.depth.min(2 * HEAD_BYTES));
        if in_head < 2 * HEAD_BYTES { in_head } else { within(self.depth) }
    }

    /// Whether a key comes before all keys that could be below this node, is one of them, or comes after.
    fn place_of(&self, key: &[u8]) -> Ordering {
        match self.shared(|_| key) {
            shared if shared == self.depth => Ordering::Equal,
            shared if shared == 2 * key.len() => Ordering::Less,
            shared => nibble(key, shared).cmp(&self.nibble(shared)),
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        while let Some(child) = self.children.pop() {
            if let Some(mut child) = Arc::into_inner(child) {
                self.children.append(&mut child.children);
            }
        }
    }
}

/// What [`Tree::changed`] gives.
pub(crate) struct Changed {
    pub tree: Tree,
    pub hashed_bytes: u64,
    /// Old nodes with no change below them, which were encoded again because a parent came or went.
    pub(super) moved: Vec<Arc<Node>>,
}

impl Tree {
    pub fn root(&self, hash: Hasher) -> [u8; 32] {
        self.0.as_ref().map_or_else(|| hash(EMPTY_TRIE), |root| root.hash(hash))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The nodes that a search for the first `nibbles` of `key` reads, from the root on.
    pub(super) fn path<'a>(&'a self, key: &'a [u8], nibbles: usize) -> impl Iterator<Item = &'a Node> {
        std::iter::successors(self.0.as_deref(), move |node| {
            let is_below =
                node.depth < nibbles && (node.start..node.depth).all(|at| nibble(key, at) == node.nibble(at));
            let wanted = is_below.then(|| nibble(key, node.depth))?;
            node.children.iter().map(|child| &**child).find(|child| child.nibble(node.depth) == wanted)
        })
    }

    /// `changes` are in the order of their keys, each once. `None` removes a key.
    pub fn changed<K: AsRef<[u8]>>(
        &self,
        changes: impl IntoIterator<Item = (K, Option<Value>)>,
        hash: Hasher,
    ) -> Changed {
        let mut builder = Builder { open: Vec::new(), hash, hashed_bytes: 0, moved: Vec::new() };
        let (mut changes, mut to_visit) = (changes.into_iter().peekable(), Vec::from_iter(&self.0));
        while let Some(node) = to_visit.pop() {
            builder.hashed_bytes += node.depth as u64 / 16;
            while let Some(change) = changes.next_if(|(key, _)| node.place_of(key.as_ref()).is_lt()) {
                builder.add_change(change);
            }
            if changes.peek().is_none_or(|(key, _)| node.place_of(key.as_ref()).is_gt()) {
                builder.add(Piece::Kept(Arc::clone(node)));
                continue;
            }
            match changes.next_if(|(key, _)| 2 * key.as_ref().len() == node.depth) {
                Some(change) => builder.add_change(change),
                None if node.value.is_some() => {
                    builder.add(Piece::New(Node::new(Arc::clone(&node.key), node.depth, node.value.clone())));
                }
                None => {}
            }
            // Plain reads miss the cache side by side. Counting a reference would wait for each child in turn.
            let touch = |child: &Arc<Node>| Arc::strong_count(child) ^ child.depth ^ usize::from(child.reference[0]);
            std::hint::black_box(node.children.iter().map(touch).fold(0, usize::wrapping_add));
            to_visit.extend(node.children.iter().rev());
        }
        changes.for_each(|change| builder.add_change(change));
        builder.finish()
    }
}

enum Piece {
    Kept(Arc<Node>),
    New(Node),
}

impl Piece {
    fn node(&self) -> &Node {
        match self {
            Piece::Kept(node) => node,
            Piece::New(node) => node,
        }
    }
}

/// Builds a tree from values and whole subtrees, which come in the order of their keys.
struct Builder {
    /// The path to the last piece. Only that last one can be a kept subtree.
    open: Vec<Piece>,
    hash: Hasher,
    hashed_bytes: u64,
    moved: Vec<Arc<Node>>,
}

impl Builder {
    fn add_change(&mut self, (key, value): (impl AsRef<[u8]>, Option<Value>)) {
        if value.is_some() {
            self.add(Piece::New(Node::new(key.as_ref().into(), 2 * key.as_ref().len(), value)));
        }
    }

    fn add(&mut self, piece: Piece) {
        let fork = self.open.last().map_or(0, |last| last.node().shared(|nibbles| piece.node().key_to(nibbles)));
        while let Some(done) = self.open.pop_if(|last| last.node().depth > fork) {
            if self.open.last().is_none_or(|parent| parent.node().depth < fork) {
                self.open.push(Piece::New(Node::new(Arc::clone(&done.node().key), fork, None)));
            }
            self.attach(done);
        }
        self.open.push(piece);
    }

    fn finish(mut self) -> Changed {
        let mut root = None;
        while let Some(done) = self.open.pop() {
            root = self.attach(done);
        }
        Changed { tree: Tree(root), hashed_bytes: self.hashed_bytes, moved: self.moved }
    }

    /// Makes it a child of the last open node. If there is none, it is the root, and is given back.
    fn attach(&mut self, piece: Piece) -> Option<Arc<Node>> {
        let start = self.open.last().map_or(0, |parent| parent.node().depth + 1);
        let node = match piece {
            Piece::Kept(node) if node.start == start => node,
            Piece::Kept(node) => {
                self.moved.push(Arc::clone(&node));
                self.place(Node::clone(&node), start)
            }
            Piece::New(node) => self.place(node, start),
        };
        let Some(Piece::New(parent)) = self.open.last_mut() else { return Some(node) };
        parent.children.push(node);
        None
    }

    fn place(&mut self, mut node: Node, start: usize) -> Arc<Node> {
        let children = node.children.iter().map(|child| (child.nibble(node.depth), child.reference()));
        let encoded = node::encode(&node.key, start..node.depth, node.value.as_ref(), children);
        self.hashed_bytes += (encoded.len() + NODE_WORK_BYTES) as u64;
        (node.start, node.encoded_len) = (start, encoded.len());
        match encoded.len() {
            len @ ..HASH_BYTES => node.reference[..len].copy_from_slice(&encoded),
            _ => node.reference = (self.hash)(&encoded),
        }
        Arc::new(node)
    }
}
