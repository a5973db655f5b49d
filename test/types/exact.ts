type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<T>()` compiles only if the type is exactly `T`: not wider, not narrower and not `any`. */
export declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...mismatch: Same<Actual, Expected> extends true ? [] : [found: Actual, never]): void;
};

// @ts-expect-error -- wider
typeOf('a' as unknown).is<string>();
// @ts-expect-error -- any
typeOf(JSON.parse('1')).is<unknown>();
