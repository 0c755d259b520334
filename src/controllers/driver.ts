import type Koa from 'koa';
import {
  type Action,
  ActionMetadata,
  type ControllerMetadata,
  createServer,
  KoaDriver,
  type MiddlewareMetadata,
  type RoutingControllersOptions,
  UseMetadata,
} from 'routing-controllers';
import type { Settings } from '../config/settings';
import type { BuiltInRoute, Handlers } from '../endpoints/handlers';
import { readBody } from '../http/body';
import type { AuthInterceptor } from '../http/interceptor';
import { type Refusals, withActionErrors } from '../http/refusals';
import { looksAtToken, OPEN, type RouteDescription } from '../http/rule';
import { askingEachClass, inheritAuthorized } from './authorized';
import { restoreParameters } from './parameters';
import { ruleFor } from './rules';
import { registerEnforcedAction } from './tripwire';

export interface Enforcement {
  settings: Settings;
  interceptor: AuthInterceptor;
  refusals: Refusals;
  handlers: Handlers;
  /** Asked only once the controllers are imported, since their files may bring an `Authenticator`. */
  builtInRoutes(): readonly BuiltInRoute[];
}

type Router = Record<'get' | 'post', (path: string, handler: Koa.Middleware) => void>;

const JSON_ACTION = { isJsonTyped: true, headers: {} } as ActionMetadata;

/** Builds the app as routing-controllers would, with each route's rule enforced. */
export function buildServer(
  app: Koa | undefined,
  options: RoutingControllersOptions,
  enforcement: Enforcement,
): { app: Koa; routes: RouteDescription[] } {
  const driver = new AuthDriver(app, options, enforcement);
  return { app: createServer(driver, options) as Koa, routes: driver.routes };
}

class AuthDriver extends KoaDriver {
  readonly routes: RouteDescription[] = [];
  private builtIn: readonly BuiltInRoute[] = [];

  constructor(
    app: Koa | undefined,
    private readonly options: RoutingControllersOptions,
    private readonly enforcement: Enforcement,
  ) {
    super(app);
  }

  override initialize(): void {
    const { handlers } = this.enforcement;
    const builtIn = (this.builtIn = this.enforcement.builtInRoutes());
    if (this.authorizationChecker) this.authorizationChecker = askingEachClass(this.authorizationChecker.bind(this));
    if (builtIn.length > 0) {
      (this.koa as Koa).use((ctx, next) => (this.isBuiltInPost(ctx) ? readBodyEarly(ctx).then(next) : next()));
    }
    super.initialize();
    for (const { method, path, handler } of builtIn) {
      (this.router as Router)[method === 'GET' ? 'get' : 'post'](
        path,
        this.answeringAs(JSON_ACTION, handlers[handler]),
      );
      this.routes.push({ method, path, rule: { ...OPEN, access: 'public' } });
    }
  }

  override registerAction(action: ActionMetadata, execute: (request: Action) => unknown): void {
    const { settings, interceptor } = this.enforcement;
    const asksForCaller = restoreParameters(action, {
      handlesCurrentUser: !this.currentUserChecker,
      requiredByDefault: this.options.defaults?.paramOptions?.required,
    });
    const rule = ruleFor(action.target, action.method, {
      requiredByDefault: settings.denyByDefault || asksForCaller,
      handlesAuthorized: !this.authorizationChecker,
    });
    if (this.authorizationChecker) inheritAuthorized(action);
    else action.isAuthorizedUsed = false;
    if (looksAtToken(rule)) runFirst(action, this.answeringAs(action, interceptor.middlewareFor(rule)));

    const route = { method: action.type.toUpperCase(), path: this.pathOf(action), rule };
    if (this.builtIn.some(({ method, path }) => method === route.method && path === route.path)) {
      settings.logger.warn(`${action.target.name}.${action.method} never runs: "routes" already serves ${route.path}`);
    }
    this.routes.push(route);
    registerEnforcedAction(this, action, execute);
  }

  override handleError(error: unknown, action: ActionMetadata | undefined, request: Action): Promise<void> {
    const { refusals } = this.enforcement;
    if (refusals.isOurs(error)) return refusals.answer(request.context as Koa.Context, error);
    return super.handleError(error, action, request);
  }

  override registerMiddleware(metadata: MiddlewareMetadata): void {
    // A getter, which asks the container each time.
    const instance = () => metadata.instance as { use?: Koa.Middleware };
    if (!instance().use) return;
    (this.koa as Koa).use(this.enforcement.refusals.answering((ctx, next): unknown => instance().use?.(ctx, next)));
  }

  /** routing-controllers sends no error from a function middleware to `handleError`. */
  protected override prepareMiddlewares(uses: UseMetadata[]): Koa.Middleware[] {
    return (super.prepareMiddlewares(uses) as Koa.Middleware[]).map((middleware, index) =>
      uses[index] instanceof InterceptorUse ? middleware : this.enforcement.refusals.answering(middleware),
    );
  }

  private answeringAs(action: ActionMetadata, middleware: Koa.Middleware): Koa.Middleware {
    return withActionErrors(middleware, (error, context) =>
      super.handleError(error, action, { request: context.request, response: context.response, context }),
    );
  }

  /** As the router matches: without regard to case or a last slash. */
  private isBuiltInPost(ctx: Koa.Context): boolean {
    if (ctx.method !== 'POST') return false;
    const requested = ctx.path.replace(/\/$/, '').toLowerCase();
    return this.builtIn.some(({ path }) => path.toLowerCase() === requested);
  }

  private pathOf(action: ActionMetadata): string {
    const path = String(ActionMetadata.appendBaseRoute(this.routePrefix, action.fullRoute));
    return action.fullRoute instanceof RegExp ? path : path.replace(/\/$/, '') || '/';
  }
}

class InterceptorUse extends UseMetadata {}

/** A controller's `@UseBefore` middleware runs before its actions', and is shared by them all. */
function runFirst(action: ActionMetadata, middleware: Koa.Middleware): void {
  const controller = action.controllerMetadata;
  const use = new InterceptorUse({ target: controller.target, middleware, afterAction: false });
  const uses = [use, ...controller.uses];
  action.controllerMetadata = Object.assign(Object.create(controller) as ControllerMetadata, { uses });
}

/** routing-controllers' parser would answer bad JSON in plain text, and log a piece of it. The handler reports it. */
async function readBodyEarly(ctx: Koa.Context): Promise<void> {
  ctx.disableBodyParser = true;
  await readBody(ctx).catch(() => undefined);
}
