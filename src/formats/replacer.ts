import type { ChunkBuffer } from '../buffer/chunk-buffer.ts';

/** A native search for more than this is not sure to take linear time. */
const MAX_PREFIX = 16;
/** A step stops after it has written this much, since a replacement may be any number of times longer than its text. */
const MAX_OUTPUT = 128 * 1024;
/** It also stops after it has walked this many nodes. The search between matches is many times as fast. */
const MAX_NODES = 4096;
const EMPTY: Buffer = Buffer.alloc(0);

/** The bytes to look for, of which there is at least one, and what is written for them. */
export type Replacement = readonly [from: Buffer, to: Buffer];

/** The last of the matches that lie in the text of a node. */
interface Match {
  readonly start: number;
  readonly replacement: Replacement;
  readonly previous: Match | undefined;
}

/** The start of one or more of the texts to look for. */
class Node {
  readonly children = new Map<number, Node>();
  readonly depth: number;
  /** A text that starts so. */
  readonly text: Buffer;
  replacement: Replacement | undefined;
  /** If the next byte fits no child: the longest end of its text that may still start a match. */
  fallback: Node = this;
  /** The matches before that end, which are then certain. */
  matches: Match | undefined;

  constructor(text: Buffer, depth: number) {
    this.text = text;
    this.depth = depth;
  }
}

/**
 * Replaces literal texts in bytes that come in pieces: the leftmost match first, and the longest of those.
 *
 * It walks a trie whose failure links carry the matches that they leave behind, so no byte is looked at twice. What is
 * held back between pieces is the text of the present node, and needs no memory.
 */
export class Replacer {
  readonly #root = new Node(EMPTY, 0);
  /** What all texts start with, and its node. */
  readonly #prefix: Buffer;
  readonly #afterPrefix: Node;
  readonly #isFirstByte = new Uint8Array(256);
  #node = this.#root;
  /** The bytes that were held back, which have the indexes below 0 of the present piece. */
  #held = EMPTY;
  #piece = EMPTY;
  /** The index of the first byte that has been neither written nor replaced. */
  #written = 0;

  constructor(replacements: readonly Replacement[]) {
    for (const replacement of replacements) this.#add(replacement);
    this.#link();
    let node = this.#root;
    for (const byte of node.children.keys()) this.#isFirstByte[byte] = 1;
    while (node.children.size === 1 && node.replacement === undefined && node.depth < MAX_PREFIX) {
      [node] = [...node.children.values()] as [Node];
    }
    this.#prefix = node.text.subarray(0, node.depth);
    this.#afterPrefix = node;
  }

  /** Writes to `out` what is certain of the start of `piece`, which is borrowed, and gives how much of it that took. */
  write(piece: Buffer, out: ChunkBuffer): number {
    const root = this.#root;
    const enough = out.length + MAX_OUTPUT;
    let node = this.#begin(piece);
    let at = 0;
    for (let nodes = 0; at < piece.length && out.length < enough && nodes < MAX_NODES; nodes++) {
      if (node === root) {
        at = this.#nextStart(piece, at);
        // Where there is room for the prefix, the search has already compared it.
        if (at + this.#prefix.length <= piece.length) node = this.#afterPrefix;
        at += node.depth;
        if (at === piece.length) break;
      }
      const child = node.children.get(piece[at]!);
      if (child !== undefined) at++;
      node = child ?? this.#fallBack(node, at, out);
    }
    while (node !== root && node.children.size === 0) node = this.#fallBack(node, at, out);
    this.#node = node;
    this.#writeUpTo(at - node.depth, out);
    this.#piece = EMPTY;
    return at;
  }

  /** Writes what was held back. */
  end(out: ChunkBuffer): void {
    for (let node = this.#begin(EMPTY); node !== this.#root;) node = this.#fallBack(node, 0, out);
    this.#writeUpTo(0, out);
  }

  #begin(piece: Buffer): Node {
    const node = this.#node;
    this.#piece = piece;
    this.#held = node.text.subarray(0, node.depth);
    this.#written = -node.depth;
    return node;
  }

  /** The first index from `from` on at which a match may start. */
  #nextStart(piece: Buffer, from: number): number {
    const prefix = this.#prefix;
    const isFirstByte = this.#isFirstByte;
    let at = from;
    if (prefix.length > 0) {
      const found = piece.indexOf(prefix, from);
      if (found >= 0) return found;
      at = Math.max(from, piece.length - prefix.length + 1);
    }
    while (at < piece.length && isFirstByte[piece[at]!] === 0) at++;
    return at;
  }

  /** Leaves `node`, whose text ends before index `end`, and writes the matches in it. */
  #fallBack(node: Node, end: number, out: ChunkBuffer): Node {
    if (node.matches === undefined) return node.fallback;
    for (const {
      start,
      replacement: [from, to],
    } of inOrder(node.matches)) {
      this.#writeUpTo(end - node.depth + start, out);
      out.writeCopyOf(to, 0, to.length);
      this.#written += from.length;
    }
    return node.fallback;
  }

  #writeUpTo(end: number, out: ChunkBuffer): void {
    const start = this.#written;
    const held = this.#held;
    this.#written = end;
    if (start < 0) out.writeCopyOf(held, held.length + start, held.length + Math.min(end, 0));
    if (start <= 0 && end === this.#piece.length) out.write(this.#piece);
    else out.writeCopyOf(this.#piece, Math.max(start, 0), end);
  }

  #add(replacement: Replacement): void {
    const [from] = replacement;
    let node = this.#root;
    for (const byte of from) {
      if (!node.children.has(byte)) node.children.set(byte, new Node(from, node.depth + 1));
      node = node.children.get(byte)!;
    }
    node.replacement = replacement;
  }

  /** Shallow nodes first, because a node falls back to one that is less deep. */
  #link(): void {
    const root = this.#root;
    const nodes = [root];
    for (const parent of nodes) {
      for (const [byte, node] of parent.children) {
        nodes.push(node);
        node.fallback = root;
        const { replacement } = node;
        if (replacement !== undefined) node.matches = { start: 0, replacement, previous: undefined };
        else if (parent !== root) this.#linkAfter(parent, byte, node);
      }
    }
  }

  /** `node` falls back as its parent does, and then further until its last `byte` fits. */
  #linkAfter(parent: Node, byte: number, node: Node): void {
    let { matches, fallback } = parent;
    for (; fallback !== this.#root && !fallback.children.has(byte); fallback = fallback.fallback) {
      const offset = parent.depth - fallback.depth;
      for (const { start, replacement } of inOrder(fallback.matches)) {
        matches = { start: offset + start, replacement, previous: matches };
      }
    }
    node.matches = matches;
    node.fallback = fallback.children.get(byte) ?? this.#root;
  }
}

function inOrder(last: Match | undefined): Match[] {
  const matches: Match[] = [];
  for (let match = last; match !== undefined; match = match.previous) matches.push(match);
  return matches.reverse();
}
