import { brotliDecompressSync, constants, gunzipSync } from 'node:zlib';
import { damageOf, refusalsOf } from './body.ts';
import { isFaultless, isReplaced, type Plan } from './plan.ts';
import type { Outcome } from './visit.ts';

const MAX_SHOWN = 10;
const MIN_COMPRESSED = 1024;

/** What shows that a plan's choices were in the mix. */
export function featuresOf({ host, protocol, upstream, coding, framing, request, answer }: Plan): string[] {
  const ways = [request.look, request.change, answer.look, answer.change].filter((way) => way !== 'none');
  return [host, protocol, upstream, coding, framing, ...ways];
}

/** How the requests have ended, and what went wrong with them. */
export class Findings {
  readonly endings = new Map<string, number>();
  /** How often each feature had a part in a whole answer. */
  readonly features = new Map<string, number>();
  readonly faults = { 'wrong bytes': 0, 'cut bodies that looked whole': 0, 'wrong or missing answers': 0 };
  bytes = 0;
  #shown = 0;

  add(fault: keyof Findings['faults'], plan: Plan, detail = 'in the upload'): void {
    this.faults[fault]++;
    if (this.#shown++ < MAX_SHOWN) console.error(`${fault}: ${detail}: ${JSON.stringify(plan)}`);
  }

  judge(plan: Plan, outcome: Outcome): void {
    const { ending, status } = outcome;
    const label = ending === 'whole' ? `whole ${status}` : ending;
    count(this.endings, label);
    this.bytes += outcome.body.length;
    if (ending !== 'left' && !expectedOf(plan).includes(label)) this.add('wrong or missing answers', plan, label);
    if (ending === 'whole') for (const name of featuresOf(plan)) count(this.features, name);
    if (status !== 200 && status !== 101) return;

    const body = decode(outcome);
    const damage = body
      ? damageOf(plan.answer, body, outcome.headers['content-type'], ending === 'whole')
      : 'wrong bytes';
    if (damage !== undefined) this.add(damage, plan, `${label} after ${outcome.body.length} bytes`);
    if (!hasRightCoding(plan, outcome)) this.add('wrong or missing answers', plan, 'in the wrong coding');
    if (!hasRightTrailers(plan, outcome)) this.add('wrong or missing answers', plan, 'with the wrong trailers');
  }
}

function count(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

/** A cut body is decoded as far as it goes, and a whole one must end as its coding does. `undefined` if it is corrupt. */
function decode({ body, headers, ending }: Outcome): Buffer | undefined {
  const coding = headers['content-encoding'];
  const flushing = (finishFlush: number) => (ending === 'whole' ? {} : { finishFlush });
  try {
    if (coding === 'gzip') return gunzipSync(body, flushing(constants.Z_SYNC_FLUSH));
    return coding === 'br' ? brotliDecompressSync(body, flushing(constants.BROTLI_OPERATION_FLUSH)) : body;
  } catch {
    return undefined;
  }
}

function hasRightCoding({ coding, answer }: Plan, { headers }: Outcome): boolean {
  const given = headers['content-encoding'];
  if (given !== undefined) return given === coding;
  // A short answer is compressed only if its length is not known.
  return coding === 'identity' || answer.size < MIN_COMPRESSED || answer.format === 'parts';
}

function hasRightTrailers({ id, framing, protocol, answer }: Plan, { trailers, ending }: Outcome): boolean {
  const given = trailers['x-id'];
  if (given !== undefined) return given === String(id) && framing === 'trailers' && ending !== 'cut';
  const canCarryThem = protocol === 'http/1.1' || protocol === 'http/2';
  const isRebuilt = isReplaced(answer) || answer.change === 'edit';
  return !(framing === 'trailers' && ending === 'whole' && canCarryThem && !isRebuilt);
}

/** Without this a gateway could pass by failing every request. */
function expectedOf(plan: Plan): string[] {
  const { protocol, fault, answer } = plan;
  const isStalled = fault.startsWith('stall');
  const refusals = refusalsOf(plan).map((status) => `whole ${status}`);
  // The time for a whole call can run out during its upload.
  if (refusals.length > 0) return isStalled ? [...refusals, 'whole 504'] : refusals;

  const endings = [];
  if (!isFaultless(plan)) endings.push(isStalled ? 'whole 504' : 'whole 502');
  if (fault.endsWith('head')) return endings;
  if (answer.look === 'refuse') endings.push('whole 403');
  if (answer.look === 'exceed') endings.push('whole 502');
  if (endings.length === 0) return [protocol === 'tunnel' ? 'whole 101' : 'whole 200'];
  // A fault in a body that nobody wants harms nobody.
  if (isReplaced(answer) && answer.look === 'none') endings.push('whole 200');
  return [...endings, 'cut'];
}
