import { type HeaderMap, sameName } from './header-map.ts';
import { splitList } from './list.ts';

/** Adds the request header `name` to `Vary`, unless that covers it already. */
export function varyBy(headers: HeaderMap, name: string): void {
  const vary = headers.get('vary') ?? '';
  const names = splitList(vary);
  if (names.some((listed) => listed === '*' || sameName(listed, name))) return;
  headers.set('Vary', names.length === 0 ? name : `${vary}, ${name}`);
}
