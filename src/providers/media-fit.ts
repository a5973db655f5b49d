import type { MediaType } from '../headers/media-type.ts';

/**
 * How closely `range` describes `mediaType`, or -1 if it does not. Among equally specific ranges, one whose parameters
 * are all met comes first, then one with none, then one that names a parameter that `mediaType` lacks.
 */
export function fitOf(range: MediaType, mediaType: MediaType): number {
  if (!range.includes(mediaType)) return -1;
  let parameters = 1;
  for (const [name, wanted] of range.parameters) {
    // Neither tells one format from another, and clients add a charset out of habit.
    if (name === 'charset' || name === 'qs') continue;
    const given = mediaType.parameters.get(name);
    if (given === undefined) parameters = 0;
    else if (given.toLowerCase() !== wanted.toLowerCase()) return -1;
    else if (parameters > 0) parameters = 2;
  }
  return range.specificity * 3 + parameters;
}
