import { ChunkBuffer } from '../../buffer/chunk-buffer.ts';
import type { Snapshot } from '../../buffer/snapshot.ts';
import { refuseReader } from '../../relay/gate.ts';
import type { Verdict } from '../../relay/verdict.ts';
import { Channel } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import type { Settings } from '../settings.ts';

/** A stream of a buffered entity, or an empty one, that gives nothing until `verdict` has passed, and fails with a refusal. */
export function replayAfter(verdict: Verdict, snapshot: Snapshot | undefined, settings: Settings): EntityStream {
  const channel = new Channel(new ChunkBuffer(settings.pool), snapshot);

  channel.restateWith(settings.mapError);
  // A head that declares no bytes is a whole message by itself, so that length is not volunteered.
  channel.declaredLength = snapshot?.length || -1;
  verdict.watch(() => {
    if (verdict.error !== undefined) return refuseReader(channel, verdict.error);
    if (channel.closed || !channel.open) return;
    if (snapshot === undefined) channel.end();
    else channel.replay();
  });
  return EntityStream.over(channel);
}
