import 'reflect-metadata';
import { type Constructable, Container, type ContainerInstance } from 'typedi';
import { baseOf, type LoaderClass } from './kinds';

const decorated = new WeakSet<object>();
const latest = new WeakMap<LoaderClass, LoaderClass>();
const displaced = new WeakMap<object, LoaderClass>();
let registrations = 0;

/**
 * Registers a subclass of one of the abstract loaders in typedi, in place of that loader's default.
 *
 * @example
 * @Loader()
 * class Users extends UserLoader<User> {
 *   constructor(private readonly repository: UserRepository) { super(); }
 *   load(identity: string) { return this.repository.findByPublicId(identity); }
 * }
 */
export function Loader(): (loader: LoaderClass) => void;
export function Loader(misplaced?: LoaderClass): (loader: LoaderClass) => void {
  if (misplaced) throw new TypeError(`@Loader on ${misplaced.name} needs its parentheses: write @Loader()`);
  return (loader) => {
    const base = baseOf(loader);
    if (!base) throw new TypeError(`@Loader() on ${loader.name}: the class must extend a loader, such as UserLoader`);

    const [id, type] = [base, loader] as [Constructable<object>, Constructable<object>];
    const previous = Container.has(id) ? latest.get(base) : undefined;
    if (previous && !(loader.prototype instanceof previous)) displaced.set(loader, previous);
    latest.set(base, loader);
    decorated.add(loader);
    registrations++;

    if (!Container.has(type)) {
      declareInjectedParameters(loader);
      Container.set({ id: type, type });
    }
    Container.set({ id, factory: (container: ContainerInstance) => container.get(type) });
  };
}

export function isDecoratedLoader(type: object): boolean {
  return decorated.has(type);
}

/** Rises with each `@Loader()`. */
export function registrationCount(): number {
  return registrations;
}

/** The `@Loader()` class of this kind that is registered now. */
export function decoratedLoaderFor(base: LoaderClass): LoaderClass | undefined {
  const type = latest.get(base);
  return type && Container.has(type as Constructable<object>) ? type : undefined;
}

/** The unrelated `@Loader()` class of the same kind that this one took the place of. */
export function loaderDisplacedBy(type: object): LoaderClass | undefined {
  return displaced.get(type);
}

/** typedi ignores `@Inject` on a constructor without `design:paramtypes`, which tsx and esbuild do not emit. */
function declareInjectedParameters(loader: LoaderClass): void {
  if (Reflect.hasOwnMetadata('design:paramtypes', loader)) return;
  const injected = Container.handlers.flatMap(({ object, index }) => (object === loader ? (index ?? []) : []));
  const count = Math.max(loader.length, ...injected.map((index) => index + 1));
  if (count > injected.length) {
    throw new TypeError(
      `@Loader() on ${loader.name}: the compiler emitted no types for its constructor. ` +
        'Put @Inject(() => TheClass) on each parameter, or compile with tsc and emitDecoratorMetadata: ' +
        'tsx and esbuild ignore that option',
    );
  }
  if (count > 0) Reflect.defineMetadata('design:paramtypes', new Array(count).fill(Object), loader);
}
