import { excerpt } from '../../base/errors.ts';
import type { XmlElement } from './element.ts';

/** What {@link walk} calls, in document order. */
export interface Visitor {
  enter?(element: XmlElement): void;
  text(text: string): void;
  leave?(element: XmlElement): void;
}

/** Visits a tree of any depth without recursion. A cycle is a TypeError. */
export function walk(root: XmlElement, visitor: Visitor): void {
  const path = [root];
  const positions = [0];
  visitor.enter?.(root);
  while (path.length > 0) {
    const top = path.length - 1;
    const element = path[top]!;
    const child = element.children[positions[top]!++];
    if (child === undefined) {
      path.pop();
      positions.pop();
      visitor.leave?.(element);
    } else if (typeof child === 'string') {
      visitor.text(child);
    } else {
      // A path into a cycle repeats itself, so its end comes to equal its middle (Floyd), and no set is needed.
      if (child === path[path.length >> 1]) throw new TypeError(`The element ${excerpt(child.name)} contains itself.`);
      path.push(child);
      positions.push(0);
      visitor.enter?.(child);
    }
  }
}
