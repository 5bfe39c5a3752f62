// All that the page reaches into in BokehJS. A hook that finds other internals leaves Bokeh's own way, which is slower
// but does the same. tests/browser/test_devices.py fails when one no longer applies.

// Bokeh takes a button held for 0.3 s as a long press, and drops the drag or click. No tool here wants a long press.
function forgoLongPresses() {
  const {UIGestures} = Bokeh.require("core/ui_gestures")
  if (!UIGestures.press_threshold) return false
  UIGestures.press_threshold = 60_000
  return true
}

// Each time that Bokeh reads a colour or a font, it asks the browser whether CSS overrides it. None does here.
function skipCssOverrides() {
  const visuals = Bokeh.require("core/visuals/visual").VisualProperties.prototype
  if (!visuals._get_css_value) return false
  visuals._get_css_value = () => ""
  return true
}

// When one plot's ticks change, Bokeh lays out every plot of the page, hidden ones too. CSS has given each its own box.
function layOutPlotsAlone() {
  const plots = Bokeh.require("models/plots/plot_canvas").PlotView.prototype
  const steps = ["measure_layout", "update_bbox", "_compute_layout", "after_layout"]
  const {compute_layout, invalidate_layout, update_layout} = plots
  if (!(compute_layout && invalidate_layout && update_layout && steps.every((step) => plots[step]))) return false
  const hasOwnBox = (view) => view.el.parentElement?.closest(".plot")
  plots.compute_layout = function () {
    if (!hasOwnBox(this)) return compute_layout.call(this)
    for (const step of steps) this[step]()
    this._layout_computed = true
  }
  plots.invalidate_layout = function () {
    if (!hasOwnBox(this)) return invalidate_layout.call(this)
    this.update_layout()
    this.compute_layout()
  }
  return true
}

// Bokeh takes in a layer's data over several moments. A paint or a newer update in between looks up the old labels in
// the new colours, and throws. So the layer sits that paint out, and an overtaken update may fail, as the next redoes it.
function guardHalfUpdatedLayers() {
  const layers = Bokeh.require("models/renderers/glyph_renderer").GlyphRendererView.prototype
  const {update_data, _paint} = layers
  if (!(update_data && _paint)) return false
  layers.update_data = async function (...given) {
    const {data} = this.model.data_source
    this.pendingUpdates = (this.pendingUpdates ?? 0) + 1
    try {
      await update_data.apply(this, given) // it ends by asking for a paint
    } catch (error) {
      if (data === this.model.data_source.data) throw error
    } finally {
      this.pendingUpdates -= 1
    }
  }
  layers._paint = function (...given) {
    if (!this.pendingUpdates) _paint.apply(this, given)
  }
  return true
}

function applyBokehHooks() {
  const applies = (hook) => {
    try {
      return hook()
    } catch { // the module has moved
      return false
    }
  }
  const hooks = [forgoLongPresses, skipCssOverrides, layOutPlotsAlone, guardHalfUpdatedLayers]
  window.missedBokehHooks = hooks.filter((hook) => !applies(hook)).map((hook) => hook.name)
}
