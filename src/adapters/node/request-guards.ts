import type { Guards } from '../../message/looking/guards.ts';
import type { NodeRequest } from './closing.ts';

const GUARDS = Symbol('entity-stream guards');

type Noted = NodeRequest & { [GUARDS]?: Guards };

/** Notes the guards of a Request on its `req`, which is all that `send` has of it. One `req` may have several. */
export function noteGuards(req: Noted, guards: Guards): void {
  const first = req[GUARDS];
  if (first === undefined) Object.defineProperty(req, GUARDS, { value: guards });
  else if (first !== guards) first.await(guards);
}

export function guardsOf(req: Noted): Guards | undefined {
  return req[GUARDS];
}
