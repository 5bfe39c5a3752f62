// Draws the trees of elements that the server sends, and sends back what the user does.
// Text only ever becomes text nodes and attribute values, so nothing from a model can act as HTML.

const SVG_TAGS = new Set(["svg", "path", "circle", "line"])
const SLIDER_INTERVAL = 30 // ms between messages while dragging
const ECHO_DELAY = 500 // ms for which the server's older values must not move a slider back

// Bokeh takes a button held for 0.3 s as a long press, and drops the drag or click. No tool here wants a long press.
function forgoLongPresses() {
  try {
    Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 60_000
  } catch {} // another version keeps its own way
}

export function render({model, el}) {
  forgoLongPresses()
  const regions = new Map()
  const thumbnails = new Map()
  const parts = model.get_child("parts")
  const root = document.createElement("div")
  const send = (action, value = null) => model.send_msg({action, value})

  function region(name) {
    if (!regions.has(name)) {
      const node = document.createElement("div")
      node.dataset.region = name
      regions.set(name, node)
    }
    return regions.get(name)
  }

  function create([tag, attributes]) {
    if (tag === "region") return region(attributes.name)
    if (tag === "part") return parts[attributes.index]
    const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag)
    node.shown = {}
    if (attributes["data-plot"]) resizing.observe(node)
    return node
  }

  function setValue(node) {
    const wait = node.type === "range" ? ECHO_DELAY - (performance.now() - (node.touched ?? -Infinity)) : 0
    clearTimeout(node.echo)
    if (wait > 0) node.echo = setTimeout(() => setValue(node), wait)
    else if (node.type === "checkbox") node.checked = node.wanted
    else if (!node.typing && node.value !== String(node.wanted)) node.value = node.wanted
  }

  function patch(node, [, attributes, ...children]) {
    const {value, on, key, draft, ...plain} = attributes
    for (const name in node.shown) if (!(name in plain)) node.removeAttribute(name)
    for (const [name, text] of Object.entries(plain)) if (node.shown[name] !== text) node.setAttribute(name, text)
    Object.assign(node, {shown: plain, action: on})
    patchChildren(node, children)
    if (value !== undefined) setValue(Object.assign(node, {wanted: value}))
    if (draft !== undefined && node.draft !== draft[0]) { // the editor's text is the user's until it is replaced
      Object.assign(node, {draft: draft[0], value: draft[1]})
      queueMicrotask(() => numberLines(node))
    }
    if (plain["data-thumbnail"] && thumbnails.has(plain["data-thumbnail"])) node.src = thumbnails.get(plain["data-thumbnail"])
  }

  function patchChildren(parent, children) {
    children.forEach((child, index) => {
      let node = parent.childNodes[index]
      const identity = typeof child === "string" ? "text" : `${child[0]} ${child[1].key ?? child[1].name ?? child[1].type ?? ""}`
      if (node?.identity !== identity) {
        const fresh = Object.assign(typeof child === "string" ? document.createTextNode("") : create(child), {identity})
        node ? node.replaceWith(fresh) : parent.append(fresh)
        node = fresh
      }
      if (typeof child === "string") node.data !== child && (node.data = child)
      else if (node.shown) patch(node, child)
    })
    while (parent.childNodes.length > children.length) parent.lastChild.remove()
  }

  function numberLines(editor) {
    const gutter = editor.previousElementSibling
    if (!gutter) return
    const count = editor.value.split("\n").length
    if (gutter.lines !== count) gutter.dataset.numbers = Array.from({length: count}, (_, k) => k + 1).join("\n")
    gutter.lines = count
    editor.parentElement.style.setProperty("--scroll", `${-editor.scrollTop}px`)
  }

  function plotSizes() {
    const plots = [...root.querySelectorAll("[data-plot]")].filter((node) => node.clientWidth)
    return Object.fromEntries(plots.map((node) => [node.dataset.plot, [node.clientWidth, node.clientHeight]]))
  }

  let resizeTimer
  const resizing = new ResizeObserver(() => {
    clearTimeout(resizeTimer)
    resizeTimer = setTimeout(() => send(["resize"], plotSizes()), 120)
  })

  function closeMenus(except) {
    for (const menu of root.querySelectorAll("details.menu[open]")) if (!except?.includes(menu)) menu.open = false
  }

  root.addEventListener("click", (event) => {
    const path = event.composedPath()
    const node = path.find((item) => item.action && !item.matches("input, select, textarea"))
    closeMenus(node?.matches(".keeps-menu") || !node ? path : null)
    if (!node || (node.matches(".backdrop") && node !== path[0])) return
    if (node.dataset.copy) copy(node)
    else send(node.action, node.dataset.sends ? root.querySelector(node.dataset.sends).value : null)
  })

  root.addEventListener("input", ({target}) => {
    if (target.type === "range") {
      target.touched = performance.now()
      if (target.timer) return void (target.pending = true)
      const flush = () => {
        send(target.action, target.value)
        target.pending = false
        target.timer = setTimeout(() => { target.timer = null; target.pending && flush() }, SLIDER_INTERVAL)
      }
      flush()
    } else if (target.type === "text") target.typing = true
    else if (target.type === "textarea") numberLines(target)
  })

  root.addEventListener("change", ({target}) => {
    target.typing = false
    if (!target.action || target.type === "range") return
    if (target.type !== "file") return send(target.action, target.type === "checkbox" ? target.checked : target.value)
    const reader = new FileReader()
    reader.onload = () => send(target.action, reader.result.split(",")[1] ?? "")
    reader.readAsDataURL(target.files[0].slice(0, 1_000_000)) // more than a model may be, so the server can say so
    target.value = ""
  })

  root.addEventListener("focusout", ({target}) => { target.typing = false })
  root.addEventListener("scroll", ({target}) => target.type === "textarea" && numberLines(target), true)

  document.addEventListener("keydown", (event) => {
    const [target] = event.composedPath()
    if (event.key === "Escape") {
      if (root.querySelector("details.menu[open]")) closeMenus()
      else send(["escape"])
    } else if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && target.action) send(target.action, target.value)
    else if (event.key === "Enter" && target.matches?.("li[tabindex]")) target.click()
  })

  async function copy(button) {
    const source = root.querySelector(button.dataset.copy)
    if (source.dataset.address !== undefined) source.value = location.href
    source.select()
    await (navigator.clipboard?.writeText(source.value) ?? Promise.reject()).catch(() => document.execCommand("copy"))
    button.dataset.done = ""
  }

  function save({name, content}) {
    const link = Object.assign(document.createElement("a"), {download: name})
    link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]))
    link.click()
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000)
  }

  let addressTimer, addressAt = 0
  function showAddress(address) { // browsers limit how often the address may change
    clearTimeout(addressTimer)
    addressTimer = setTimeout(() => {
      addressAt = performance.now()
      history.replaceState(null, "", location.pathname + address)
    }, Math.max(0, addressAt + 350 - performance.now()))
  }

  model.on("msg:custom", (text) => {
    const message = JSON.parse(text)
    if (message.layout && !root.shown) root.replaceChildren()
    if (message.layout) patch(Object.assign(root, {shown: root.shown ?? {}}), message.layout)
    for (const [name, children] of Object.entries(message.regions ?? {})) patchChildren(region(name), children)
    for (const node of root.querySelectorAll("[data-address]")) node.value = location.href
    if (message.address) showAddress(message.address)
    if (message.title) document.title = message.title
    if (message.theme) localStorage.setItem("epiphase-theme", message.theme)
    if (message.file) save(message.file)
    if (message.thumbnail) {
      thumbnails.set(message.thumbnail.name, `data:image/png;base64,${message.thumbnail.content}`)
      for (const image of root.querySelectorAll("img[data-thumbnail]")) {
        if (image.dataset.thumbnail === message.thumbnail.name) image.src = thumbnails.get(message.thumbnail.name)
      }
    }
    if (message.measure) requestAnimationFrame(() => send(["resize"], plotSizes()))
  })

  function hello() {
    const stored = localStorage.getItem("epiphase-theme")
    const dark = stored ? stored === "dark" : matchMedia("(prefers-color-scheme: dark)").matches
    send(["hello"], {address: location.search + location.hash, dark})
  }

  window.addEventListener("hashchange", hello)
  for (const doc of window.Bokeh?.documents ?? []) doc.on_event("connection_lost", () => root.dataset.offline = "")
  root.append(...parts) // Panel draws only those children that have a parent by the end of this call
  el.append(root)
  setTimeout(hello)
}
