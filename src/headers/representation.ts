// What headers say of an entity's bytes, and so must stop saying when the bytes change.
import type { HeaderMap } from './header-map.ts';
import { MediaType } from './media-type.ts';

/** True of the bytes in one content coding only. */
const OF_CODED_BYTES = ['content-length', 'content-encoding', 'content-md5', 'digest', 'content-digest', 'repr-digest'];

/** True of one entity only. */
export const OF_ENTITY = [...OF_CODED_BYTES, 'transfer-encoding', 'content-range', 'etag'];

/**
 * Drops what `headers` say of an entity that is being replaced: length, coding, range, tag and digests.
 *
 * @param old - The headers that came with that entity. What `headers` have gained since is meant for the new one.
 * @param settled - Lower-case names that are no longer about the old entity. Those that are dropped join them.
 */
export function forgetBytes(headers: HeaderMap, old: HeaderMap = headers, settled?: Set<string>): void {
  for (const name of OF_ENTITY) {
    if (!old.has(name) || settled?.has(name)) continue;
    const values = headers.getAll(name);
    const inherited = old.getAll(name);
    if (!inherited.every((value, i) => value === values[i])) continue;
    headers.delete(name);
    headers.append(name, values.slice(inherited.length));
    settled?.add(name);
  }
}

/** Drops the charset of an entity whose text is being replaced. The parameters are those of {@link forgetBytes}. */
export function forgetCharset(headers: HeaderMap, old: HeaderMap = headers, settled?: Set<string>): void {
  const value = headers.get('content-type');
  if (settled?.has('content-type') || value !== old.get('content-type')) return;
  const mediaType = MediaType.parse(value ?? '');
  if (mediaType?.charset === undefined) return;
  headers.set('Content-Type', String(mediaType.withParameter('charset', undefined)));
  settled?.add('content-type');
}

/** For the same content in another coding: drops the coding, length and digests, and makes the tag weak. */
export function forgetCoding(headers: HeaderMap): void {
  for (const name of OF_CODED_BYTES) headers.delete(name);
  const tag = headers.get('etag');
  if (tag === undefined || /^W\//i.test(tag)) return;
  if (tag.startsWith('"')) headers.set('ETag', `W/${tag}`);
  // A tag with no quotes has no weak form, and must not go on naming other bytes.
  else headers.delete('etag');
}
