import { brotliDecompressSync, constants, gunzipSync } from 'node:zlib';
import { damageOf, deliveredOf, uploadOf } from './body.ts';
import { MAX_BUFFERED_UPLOAD, type Plan } from './plan.ts';
import type { Outcome } from './visit.ts';

const MAX_SHOWN = 10;
const MIN_COMPRESSED = 1024;

/** How the requests have ended, and what went wrong with them. */
export class Findings {
  readonly endings = new Map<string, number>();
  /** How many whole answers each host, route and coding has given, which shows that each was in the mix. */
  readonly features = new Map<string, number>();
  readonly faults = { 'wrong bytes': 0, 'cut bodies that looked whole': 0, 'wrong or missing answers': 0 };
  bytes = 0;
  #shown = 0;

  add(fault: keyof Findings['faults'], plan: Plan, detail = 'in the upload'): void {
    this.faults[fault]++;
    if (this.#shown++ < MAX_SHOWN) console.error(`${fault}: ${detail}: ${JSON.stringify(plan)}`);
  }

  judge(plan: Plan, outcome: Outcome): void {
    const { ending, status, coding } = outcome;
    const label = ending === 'whole' ? `whole ${status}` : ending;
    count(this.endings, label);
    this.bytes += outcome.body.length;
    if (ending !== 'left' && !expectedOf(plan).includes(label)) this.add('wrong or missing answers', plan, label);
    if (ending === 'whole')
      for (const feature of [plan.host, plan.route, coding ?? 'identity']) count(this.features, feature);
    if (status !== 200 && status !== 101) return;

    const body = decode(outcome);
    const expected = deliveredOf(plan);
    const damage = body ? damageOf(body, expected, ending === 'whole') : 'wrong bytes';
    if (damage !== undefined) this.add(damage, plan, `${label} after ${outcome.body.length} bytes`);
    // A short answer is compressed only if its length is not known.
    const mayBePlain = plan.coding === 'identity' || expected.length < MIN_COMPRESSED;
    if (coding !== plan.coding && !(coding === undefined && mayBePlain)) {
      this.add('wrong or missing answers', plan, `coded as ${coding}`);
    }
  }
}

function count(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

/** A cut body is decoded as far as it goes, and a whole one must end as its coding does. `undefined` if it is corrupt. */
function decode({ body, coding, ending }: Outcome): Buffer | undefined {
  const flushing = (finishFlush: number) => (ending === 'whole' ? {} : { finishFlush });
  try {
    if (coding === 'gzip') return gunzipSync(body, flushing(constants.Z_SYNC_FLUSH));
    return coding === 'br' ? brotliDecompressSync(body, flushing(constants.BROTLI_OPERATION_FLUSH)) : body;
  } catch {
    return undefined;
  }
}

/** Without this a gateway could pass by failing every request. */
function expectedOf(plan: Plan): string[] {
  const { route, fault } = plan;
  const readsWhole = route === 'buffer-upload' || route === 'edit-upload';
  if (readsWhole && uploadOf(plan).length > MAX_BUFFERED_UPLOAD) return ['whole 413'];
  if (route === 'refuse-upload') return ['whole 403'];
  if (fault === 'none' || fault === 'pause') return [route === 'tunnel' ? 'whole 101' : 'whole 200'];
  const refusal = fault.startsWith('stall') && route !== 'send' ? 'whole 504' : 'whole 502';
  return fault.endsWith('head') ? [refusal] : [refusal, 'cut'];
}
