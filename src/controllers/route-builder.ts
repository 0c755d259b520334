import type { Context } from 'koa';
import {
  type Action,
  ActionMetadata,
  type BaseDriver,
  type ControllerMetadata,
  type RoutingControllersOptions,
  UseMetadata,
} from 'routing-controllers';
import type { Settings } from '../config/settings';
import type { BuiltInRoute, Handlers } from '../endpoints/handlers';
import type { AuthInterceptor } from '../http/interceptor';
import type { Refusals } from '../http/refusals';
import { looksAtToken, OPEN, type RouteDescription, type Rule } from '../http/rule';
import { askingEachClass, inheritAuthorized } from './authorized';
import { restoreParameters } from './parameters';
import { ruleFor } from './rules';
import { markEnforced } from './tripwire';

export interface Enforcement {
  settings: Settings;
  interceptor: AuthInterceptor;
  refusals: Refusals;
  handlers: Handlers;
  /** Asked only once the controllers are imported, since their files may bring an `Authenticator`. */
  builtInRoutes(): readonly BuiltInRoute[];
}

export interface BuiltServer<App> {
  app: App;
  routes: RouteDescription[];
}

/** Stands for a built-in route, where routing-controllers wants an action to format an error by. */
export const JSON_ACTION = { isJsonTyped: true, headers: {} } as ActionMetadata;

/** The middleware that enforces a rule. It answers its own errors, so a driver leaves it unwrapped. */
export class RuleUse extends UseMetadata {}

/** What the Koa and Express drivers share: it works out each route's rule and parameters, and lists the routes. */
export class RouteBuilder {
  readonly routes: RouteDescription[] = [];
  builtIn: readonly BuiltInRoute[] = [];

  constructor(
    private readonly driver: BaseDriver,
    private readonly options: RoutingControllersOptions,
    private readonly enforcement: Enforcement,
    private readonly contextOf: (request: Action) => Context,
  ) {}

  initialize(): void {
    const { driver } = this;
    if (driver.authorizationChecker) {
      driver.authorizationChecker = askingEachClass(driver.authorizationChecker.bind(driver));
    }
    this.builtIn = this.enforcement.builtInRoutes();
    for (const { method, path } of this.builtIn)
      this.routes.push({ method, path, rule: { ...OPEN, access: 'public' } });
  }

  /** Readies an action for the stock driver. `enforce` gives the framework's middleware for a rule. */
  prepare(action: ActionMetadata, enforce: (rule: Rule) => UseMetadata['middleware']): void {
    const { settings } = this.enforcement;
    const { authorizationChecker, currentUserChecker } = this.driver;
    const asksForCaller = restoreParameters(action, {
      handlesCurrentUser: !currentUserChecker,
      requiredByDefault: this.options.defaults?.paramOptions?.required,
      contextOf: this.contextOf,
    });
    const rule = ruleFor(action.target, action.method, {
      requiredByDefault: settings.denyByDefault || asksForCaller,
      handlesAuthorized: !authorizationChecker,
    });
    if (authorizationChecker) inheritAuthorized(action);
    else action.isAuthorizedUsed = false;
    if (looksAtToken(rule)) runFirst(action, enforce(rule));
    markEnforced(action);

    const route = { method: action.type.toUpperCase(), path: this.pathOf(action), rule };
    if (this.builtIn.some(({ method, path }) => method === route.method && path === route.path)) {
      settings.logger.warn(`${action.target.name}.${action.method} never runs: "routes" already serves ${route.path}`);
    }
    this.routes.push(route);
  }

  /** As the routers match: without regard to case or a last slash. */
  isBuiltInPost(request: { method: string; path: string }): boolean {
    if (request.method !== 'POST') return false;
    const requested = request.path.replace(/\/$/, '').toLowerCase();
    return this.builtIn.some(({ method, path }) => method === 'POST' && path.toLowerCase() === requested);
  }

  private pathOf(action: ActionMetadata): string {
    const path = String(ActionMetadata.appendBaseRoute(this.driver.routePrefix, action.fullRoute));
    return action.fullRoute instanceof RegExp ? path : path.replace(/\/$/, '') || '/';
  }
}

/** A controller's `@UseBefore` middleware runs before its actions', and is shared by them all. */
function runFirst(action: ActionMetadata, middleware: UseMetadata['middleware']): void {
  const controller = action.controllerMetadata;
  const uses = [new RuleUse({ target: controller.target, middleware, afterAction: false }), ...controller.uses];
  action.controllerMetadata = Object.assign(Object.create(controller) as ControllerMetadata, { uses });
}
