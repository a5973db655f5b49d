import { WebApplicationError } from '../base/errors.ts';
import { type MediaRange, parseAccept } from '../headers/accept.ts';
import { MediaType } from '../headers/media-type.ts';
import { isAsyncSource } from '../stream/sources.ts';
import { isBytes, OCTET_STREAM, PLAIN_TEXT } from './basic.ts';
import { JSON_TYPE } from './json.ts';
import { fitOf } from './media-fit.ts';
import type { Providers } from './providers.ts';

/** What the two sides want the media type to be. */
export interface Preferences {
  /** Whether the entity goes in a request, which varies by nothing. */
  readonly forRequest?: boolean;
  readonly accept: string | undefined;
  readonly produces: readonly MediaType[] | undefined;
  /** Whether an answer that is not acceptable is better than a 406, as it is for an error. */
  readonly insist?: boolean;
}

/** A media type, and whether `Accept` had a say in it. */
export interface Choice {
  readonly mediaType: MediaType;
  readonly varies: boolean;
}

const TEXT: Choice = { mediaType: MediaType.from(PLAIN_TEXT), varies: false };
const BINARY: Choice = { mediaType: MediaType.from(OCTET_STREAM), varies: false };

/** Chooses the media type of a value that has none. It is never taken from `Accept`, only picked by it. */
export function negotiate(
  value: unknown,
  annotations: readonly unknown[],
  providers: Providers,
  preferences: Preferences,
): Choice {
  const { accept, produces } = preferences;
  const isRaw = isBytes(value) || isAsyncSource(value);
  const fallback = typeof value === 'string' ? TEXT : BINARY;
  if (produces === undefined && (isRaw || fallback === TEXT)) return fallback;

  const written = isRaw ? [BINARY.mediaType] : providers.writeableTypes(value, annotations);
  const json = typeof value === 'object' ? written.findIndex(({ essence }) => essence === JSON_TYPE) : -1;
  if (json > 0) written.unshift(...written.splice(json, 1));
  const offers =
    produces?.flatMap((type) => {
      if (type.specificity < 3) return written.filter((offer) => type.includes(offer));
      return isRaw || providers.writerFor(value, type, annotations) ? [type] : [];
    }) ?? written;
  if (offers.length === 0) {
    if (produces === undefined) return fallback;
    throw noWriter(value, produces.join(' or '));
  }

  const best = bestOffer(offers, parseAccept(accept)) ?? (preferences.insist ? offers[0] : undefined);
  if (best !== undefined) return { mediaType: best.withParameter('qs', undefined), varies: true };
  const available = [...new Set(offers.map(({ essence }) => essence))].join(', ');
  throw new WebApplicationError(406, `Accept allows none of the media types that are available: ${available}.`, {
    code: 'ERR_NOT_ACCEPTABLE',
    headers: { Vary: 'Accept' },
  });
}

export function noWriter(value: unknown, mediaTypes: string | undefined): WebApplicationError {
  const kind = (value as object).constructor?.name ?? typeof value;
  const message = `No writer takes this ${kind}${mediaTypes ? ` as ${mediaTypes}` : ''}. Register one with Providers.with(), or send text or bytes.`;
  return new WebApplicationError(500, message, { code: 'ERR_NO_WRITER' });
}

/** By `q`, then by how specific the range that gave it is, then by `qs`, then the first. */
function bestOffer(offers: readonly MediaType[], ranges: readonly MediaRange[]): MediaType | undefined {
  let best: { offer: MediaType; q: number; fit: number; qs: number } | undefined;
  for (const offer of offers) {
    let q = 0;
    let fit = -1;
    for (const entry of ranges) {
      const entryFit = fitOf(entry.range, offer);
      if (entryFit > fit) [q, fit] = [entry.q, entryFit];
    }
    const qs = Number(offer.parameters.get('qs') ?? 1);
    if (q > 0 && (best === undefined || (q - best.q || fit - best.fit || qs - best.qs) > 0))
      best = { offer, q, fit, qs };
  }
  return best?.offer;
}
