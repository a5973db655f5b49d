import { HeaderMap, sameName } from './header-map.ts';
import { splitList } from './list.ts';

// Whoever sends a body frames it. Trailers are not announced, since some may be dropped, and the server itself answers an Expect.
const FRAMING = ['content-length', 'transfer-encoding', 'trailer', 'expect'];
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'upgrade',
  'http2-settings',
];

/** The lower-case names of the headers that never go on as they came. */
export const STOPPED_NAMES: readonly string[] = [...FRAMING, ...HOP_BY_HOP];

/** The names above by their length, so that most fields are passed with no comparison. */
const BY_LENGTH = Array.from({ length: 20 }, (_, length) => STOPPED_NAMES.filter((name) => name.length === length));

/**
 * The names and values, in turn, that may go on to the next hop: no framing, no hop-by-hop header, and none that
 * `Connection` names. What this program has set itself stays, framing apart, so a peer cannot ask to have it dropped.
 */
export function endToEndFields({ fields, own }: HeaderMap): string[] {
  const kept: string[] = [];
  let named: Set<string> | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!;
    const value = fields[i + 1]!;
    const stopped = stoppedName(name);
    if (stopped === undefined || (own?.has(stopped) && !FRAMING.includes(stopped))) kept.push(name, value);
    if (stopped === 'connection' && !sameName(value, 'keep-alive')) {
      for (const token of value.split(',')) (named ??= new Set()).add(token.trim().toLowerCase());
    }
  }
  if (named === undefined) return kept;
  for (const name of own ?? []) named.delete(name);
  return kept.filter((_, i) => !named.has(kept[i - (i % 2)]!.toLowerCase()));
}

/** {@link endToEndFields} as the lines that they came in, if the headers are unchanged since and have no `Host`. */
export function endToEndLines({ raw }: HeaderMap): string | undefined {
  return raw?.host === undefined ? raw?.endToEnd : undefined;
}

/** A copy in which `Upgrade` goes on to the next hop, with the option that it needs in `Connection` (RFC 9110, 7.8). */
export function keepingUpgrade(given: HeaderMap): HeaderMap {
  if (!given.has('upgrade')) return given;
  const headers = new HeaderMap(given);
  // First, because the peer's own Connection must not pass for this program's.
  headers.fields = endToEndFields(given);
  headers.set('Upgrade', given.getAll('upgrade'));
  // An answer to HEAD takes its length from here.
  headers.set('Content-Length', given.getAll('content-length'));
  const isNamed = splitList(headers.get('connection') ?? '').some((option) => sameName(option, 'upgrade'));
  return isNamed ? headers : headers.append('Connection', 'Upgrade');
}

function stoppedName(name: string): string | undefined {
  if (name.length >= BY_LENGTH.length) return undefined;
  const candidates = BY_LENGTH[name.length]!;
  for (let i = 0; i < candidates.length; i++) if (sameName(name, candidates[i]!)) return candidates[i];
  return undefined;
}
