import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import type { Snapshot } from '../buffer/snapshot.ts';
import { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';
import { refuseReader } from '../relay/gate.ts';
import type { Verdict } from '../relay/verdict.ts';
import type { Settings } from './settings.ts';

const NO_BYTES = new Uint8Array(0);

/** A new stream over a buffered entity, or an empty one where there is no `snapshot`. */
export function replay(
  snapshot: Snapshot | undefined,
  settings: Settings,
  mapError: Channel['mapError'],
): EntityStream {
  const stream =
    snapshot === undefined
      ? EntityStream.from(NO_BYTES, settings)
      : EntityStream.over(new Channel(snapshot.cursor(), snapshot));
  stream.channel.mapError = mapError;
  return stream;
}

/** Like {@link replay}, but the stream gives nothing until `verdict` has passed, and fails with a refusal. */
export function replayAfter(verdict: Verdict, snapshot: Snapshot | undefined, settings: Settings): EntityStream {
  const channel = new Channel(new ChunkBuffer(settings.pool), snapshot);
  channel.ended = false;
  channel.mapError = settings.mapError;
  // A head that declares no bytes is a whole message by itself, so that length is not volunteered.
  channel.declaredLength = snapshot?.cursor().length || -1;
  verdict.watch(() => {
    if (verdict.error !== undefined) return refuseReader(channel, verdict.error);
    if (channel.closed || !channel.open) return;
    if (snapshot !== undefined) channel.buffer = snapshot.cursor();
    channel.end();
  });
  return EntityStream.over(channel);
}
