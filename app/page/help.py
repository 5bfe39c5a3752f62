"""A few words on each pane, for someone who has not met it before."""

HELP = {
    "diagram": (
        "Each column is one value of the parameter, and its dots are what the model keeps doing once the start is"
        " forgotten. One dot is a steady state, a few are a cycle, and a smear is chaos or a rhythm that never quite"
        " repeats.",
        "Two colours in one column are two possible futures. Below, λ₁ above 0 means chaos, and the shares show how"
        " many starts reach each future.",
        "Click to move the slider there. Drag a box or scroll to zoom. Branches add the states that theory finds,"
        " dashed where they are unstable; hysteresis changes the parameter slowly, up and then down.",
    ),
    "portrait": (
        "A point here is one state of the epidemic. The coloured sets are the attractors: where states end up and"
        " then stay.",
        "Click anywhere to launch an orbit from there, and watch which attractor takes it. In the options you can"
        " mark the cycles that exist but repel. A cycle is stable if all its multipliers lie inside the unit circle.",
    ),
    "basins": (
        "Each pixel is a starting state, coloured by the attractor that it ends on. All the starts of one colour"
        " are that attractor's basin, as all the land that drains to a river is its basin.",
        "Where colours are finely mixed, a tiny error in the start changes the future. Zoom in to see whether the"
        " mixing goes on, and click to launch an orbit.",
    ),
    "plane": (
        "Each pixel is the model at one pair of parameter values, coloured by the chosen measure. For the Lyapunov"
        " exponent, blue is regular, white is on the edge and red is chaos.",
        "The picture sharpens as you watch. Click to set both sliders, and the other panes show what happens there.",
    ),
    "series": (
        "The chosen variable over time, for each orbit that you have launched, in the colour of the attractor it"
        " reaches.",
        "A nearby start adds a twin that begins almost at the same place. In chaos their gap grows until they have"
        " nothing in common, which is why such epidemics cannot be forecast far ahead.",
    ),
    "theory": (
        "What the model's paper proves, evaluated at the sliders' values. Its thresholds are also marked on the"
        " bifurcation diagram, and its regions can be drawn on the parameter plane.",
    ),
    "table": (
        "Every long-term behaviour found at these parameters, from thousands of starts spread over the states' ranges.",
        "Lyapunov exponents say how fast nearby states separate: all below 0 is a stable cycle, and one above 0 is"
        " chaos. Mind the trough: no real population keeps an infection that falls below one person.",
    ),
}
