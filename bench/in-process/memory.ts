/** Collects garbage between measurements, and measures what an operation holds. */
import { type Contender, discard } from './contender.ts';

type Collect = (options?: { type: 'minor' }) => void;

/** Twice, because dead buffers are freed in the background, and only the next collection waits for that. */
export function collectAll(): void {
  for (let i = 0; i < 2; i++) (globalThis.gc as Collect)();
}

export function collectYoung(): void {
  for (let i = 0; i < 2; i++) (globalThis.gc as Collect)({ type: 'minor' });
}

/** The most memory that one operation keeps alive, at its probes and when it delivers a result. */
export async function held({ run }: Contender): Promise<number> {
  const alive = (): number => {
    collectAll();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  };
  const before = alive();
  let most = before;
  const probe = (): void => void (most = Math.max(most, alive()));
  await run((result) => {
    probe();
    discard(result);
  }, probe);
  return most - before;
}
