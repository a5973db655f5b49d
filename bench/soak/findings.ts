import { answerOf, damageOf } from './body.ts';
import { MAX_BUFFERED_UPLOAD, type Plan } from './plan.ts';
import type { Outcome } from './visitors.ts';

const MAX_SHOWN = 10;

/** How the requests have ended, and what went wrong with them. */
export class Findings {
  readonly endings = new Map<string, number>();
  readonly faults = { 'wrong bytes': 0, 'cut bodies that looked whole': 0, 'wrong or missing answers': 0 };
  bytes = 0;
  #shown = 0;

  add(fault: keyof Findings['faults'], plan: Plan, detail = 'in the upload'): void {
    this.faults[fault]++;
    if (this.#shown++ < MAX_SHOWN) console.error(`${fault}: ${detail}: ${JSON.stringify(plan)}`);
  }

  judge(plan: Plan, { ending, status, body }: Outcome): void {
    const label = ending === 'whole' ? `whole ${status}` : ending;
    this.endings.set(label, (this.endings.get(label) ?? 0) + 1);
    this.bytes += body.length;
    const damage = status === 200 ? damageOf(body, answerOf(plan), ending === 'whole') : undefined;
    if (damage !== undefined) this.add(damage, plan, `${label} after ${body.length} bytes`);
    else if (ending !== 'left' && !expectedOf(plan).includes(label)) this.add('wrong or missing answers', plan, label);
  }
}

/** Without this a gateway could pass by failing every request. */
function expectedOf({ route, uploadSize, fault }: Plan): string[] {
  if (route === 'buffer-upload' && uploadSize > MAX_BUFFERED_UPLOAD) return ['whole 413'];
  if (fault === 'none' || fault === 'pause') return ['whole 200'];
  const refusal = fault.startsWith('stall') && route !== 'send' ? 'whole 504' : 'whole 502';
  return fault.endsWith('head') ? [refusal] : [refusal, 'cut'];
}
