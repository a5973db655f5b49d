import { endAt, parseParameters, splitList, trimBlanks } from './list.ts';

/**
 * The one of `offers` with the highest `q` in an `Accept-Encoding` header, and of equals the first. There is none if
 * the header allows none, or prefers `identity` by name.
 */
export function chooseCoding<Coding extends string>(header: string, offers: readonly Coding[]): Coding | undefined {
  const weights = weightsOf(header);
  let best: Coding | undefined;
  let highest = 0;
  for (const offer of offers) {
    const q = weights.get(offer) ?? weights.get('*') ?? 0;
    if (q <= highest) continue;
    best = offer;
    highest = q;
  }
  return highest >= (weights.get('identity') ?? 0) ? best : undefined;
}

function weightsOf(header: string): Map<string, number> {
  const weights = new Map<string, number>();
  for (const entry of splitList(header)) {
    const name = trimBlanks(entry.slice(0, endAt(';', entry))).toLowerCase();
    const weight = parseParameters(entry).find((parameter) => parameter.name === 'q');
    const q = Number.parseFloat(weight?.value ?? '');
    weights.set(name === 'x-gzip' ? 'gzip' : name, Number.isNaN(q) ? 1 : Math.min(q, 1));
  }
  return weights;
}
