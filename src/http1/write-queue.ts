// Whole messages are written together, once the event loop has read all that is ready. A write wakes whoever waits at
// the other end, which costs more than the write itself, and a run of writes finds them awake. The same code also runs
// many times in a row, and so stays in the processor's cache.

import { contain, type Containable } from '../base/contain.ts';
import { beforeLargeWork } from '../base/turn.ts';

/** Something with a message to write. It must check that this is still wanted. */
export interface QueuedWriter extends Containable {
  writeQueued(): void;
}

let queue: QueuedWriter[] = [];

/** Calls `writer` back at the end of this turn of the event loop. */
export function queueWrite(writer: QueuedWriter): void {
  if (queue.push(writer) === 1) beforeLargeWork(flush);
}

function flush(): void {
  const writers = queue;
  queue = [];
  for (const writer of writers) {
    try {
      writer.writeQueued();
    } catch (error) {
      contain(error, writer);
    }
  }
}
